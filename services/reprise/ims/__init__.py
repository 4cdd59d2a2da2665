"""The IMS rules that several services share."""
