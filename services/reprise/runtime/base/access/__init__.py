"""Signing in to a page: passwords, limits on guessing them, and sessions."""
