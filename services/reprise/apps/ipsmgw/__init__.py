"""The IP-SM-GW, with the message centre built in."""
