"""All that crosses a wire or lies in the log. Pure: no I/O, no clock."""
