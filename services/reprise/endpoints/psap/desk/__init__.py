"""The call taker's desk: a page, and the HTTP behind it. Importing this loads Litestar."""

from reprise.endpoints.psap.desk.server import Desk

__all__ = ["Desk"]
