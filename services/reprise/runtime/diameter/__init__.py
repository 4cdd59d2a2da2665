"""Diameter connections, for whichever application."""
