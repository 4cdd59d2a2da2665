"""Subscribers as files: CSV as spreadsheets and SIM vendors write it, and other cores' exports."""

from reprise.ops.sheet.columns import edit_from
from reprise.ops.sheet.reader import read
from reprise.ops.sheet.rows import Sheet
from reprise.ops.sheet.writer import record, write

__all__ = ["Sheet", "edit_from", "read", "record", "write"]
