"""The built-in application servers."""
