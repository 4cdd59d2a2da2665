"""The SMPP gateway: machines hand in texts, and get receipts and replies."""
