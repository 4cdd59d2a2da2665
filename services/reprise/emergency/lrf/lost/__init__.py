"""LoST (RFC 5222): asking a server which PSAP serves a place, and being one. See docs/lost.md."""
