"""The functions that route and anchor emergency calls."""
