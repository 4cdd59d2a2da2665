"""The LRF: where the caller is, and which PSAP that calls for."""
