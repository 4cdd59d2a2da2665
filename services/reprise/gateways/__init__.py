"""The services that speak to the outside."""
