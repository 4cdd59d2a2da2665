"""Reading the journal, and giving out metrics and spans."""
