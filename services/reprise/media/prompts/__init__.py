"""What the network says. `sentences` needs no numpy, and `library` has the recordings."""
