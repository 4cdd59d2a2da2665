"""Call records and live calls. The edge that takes an INVITE in sees its call to the end."""
