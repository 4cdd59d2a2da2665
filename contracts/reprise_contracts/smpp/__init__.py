"""SMPP 3.4, as far as a service centre needs it. The sections cited are those of its issue 1.2."""
