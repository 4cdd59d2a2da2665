"""The call session control functions and the subscriber server."""
