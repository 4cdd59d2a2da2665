"""The console: probes, metrics, the HTTP API and its pages."""
