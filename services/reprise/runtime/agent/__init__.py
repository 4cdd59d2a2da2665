"""A SIP user agent. The MRF and the endpoints stand on it; `endpoints.agent` shows its use."""
