"""The events that services exchange, and the subjects that carry them."""
