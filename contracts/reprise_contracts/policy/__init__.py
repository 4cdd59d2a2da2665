"""What a call asks of the packet core, and its forms on Rx and N5."""
