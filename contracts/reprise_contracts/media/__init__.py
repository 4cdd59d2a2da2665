"""What flows beside SIP: RTP packets, and the G.711 audio in them."""
