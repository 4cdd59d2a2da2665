"""Sound in calls: codecs, offers and answers, RTP sessions, mixing, and sounds in files."""
