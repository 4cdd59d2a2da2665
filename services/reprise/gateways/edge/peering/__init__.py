"""The trunk side: peers and PSAPs, and their names in the DNS."""
