"""The reader, through which confined functions read the log."""
