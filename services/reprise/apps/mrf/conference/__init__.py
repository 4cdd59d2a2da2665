"""Conferences: dialled rooms, and those in which a handset merges its calls. See `focus`."""
