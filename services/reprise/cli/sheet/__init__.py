"""Subscribers as CSV, the way spreadsheets and SIM vendors write it."""

from reprise.cli.sheet.columns import edit_from
from reprise.cli.sheet.reader import Sheet, read
from reprise.cli.sheet.writer import write

__all__ = ["Sheet", "edit_from", "read", "write"]
