"""Backing the log up, restoring it, and salvaging a damaged one."""
