"""The stateful proxy (RFC 3261 §16): from a request that is taken in to its final response."""
