"""Reprise: an IMS core in which no function owns any state."""

from reprise import _moved

_moved.install()
