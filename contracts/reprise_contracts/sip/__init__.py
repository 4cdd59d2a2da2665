"""The SIP codec, and the rules that need nothing but a message."""
