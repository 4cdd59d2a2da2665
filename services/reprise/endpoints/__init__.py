"""The two ends of a call, over real sockets."""
