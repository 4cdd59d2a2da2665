"""sec-agree and IPsec, as handsets use them (TS 33.203 §7)."""
