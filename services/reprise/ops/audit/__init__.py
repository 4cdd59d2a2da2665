"""The audit, read from the log: changes to subscribers, and emergency and override calls."""
