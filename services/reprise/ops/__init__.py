"""An operator's tools. Only the command and the console use them."""
