"""Voicemail: leaving a message, and listening to one's own."""
