"""The media gateway: it drives rtpengine, which relays, bridges WebRTC and transcodes."""
