"""Whether to take a request at all."""
