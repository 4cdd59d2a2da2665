"""Ut: handsets read and change their own services, by XCAP. See docs/ut.md."""
