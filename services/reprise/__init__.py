"""Reprise: an IMS core in which no function owns any state."""
