"""What the edge knows of emergency calls, so that it can put them first and fail open."""
