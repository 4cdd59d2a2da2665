"""What every service stands on: settings, bus, log, sockets and the engine."""
