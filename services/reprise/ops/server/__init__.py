"""The bundled nats-server, and the health of its files."""
