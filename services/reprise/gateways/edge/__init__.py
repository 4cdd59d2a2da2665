"""The edge: SIP sockets and transactions. It waits; the functions decide."""
