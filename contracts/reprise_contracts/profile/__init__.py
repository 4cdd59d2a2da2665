"""The service profile: initial filter criteria, and their form in Cx XML."""
