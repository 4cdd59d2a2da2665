"""The proxy's rules (RFC 3261 §16), as a state machine with no I/O. `table.step` is the way in."""
