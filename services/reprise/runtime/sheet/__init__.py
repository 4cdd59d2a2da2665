"""Subscribers as CSV, the way spreadsheets and SIM vendors write it."""

from reprise.runtime.sheet.columns import edit_from
from reprise.runtime.sheet.reader import Sheet, read
from reprise.runtime.sheet.writer import write

__all__ = ["Sheet", "edit_from", "read", "write"]
