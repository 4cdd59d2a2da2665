"""The aggregates in the log: their events, and the state that those give."""
