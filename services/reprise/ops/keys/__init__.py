"""Changing the master key: the steps of a rotation, and sealing the log anew."""
