"""G.711 audio for endpoints: the RTP stream, its offers and answers, and sounds in files."""
