"""What any code may stand on: time, entropy, tasks, caches, errors, sockets and log lines."""
