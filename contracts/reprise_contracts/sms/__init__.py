"""SMS over IP: the relay layer (`rp`), the transfer layer (`tp`), and the `text` inside them.

`carried` finds texts in SIP messages, and `aml` finds positions in texts. `bytes(x)` encodes.
"""
