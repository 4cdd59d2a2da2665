"""Time as data. Nothing in the contracts reads a clock."""

from datetime import UTC, datetime
from typing import TypeAlias

Millis: TypeAlias = int
"""A span in milliseconds or, in a name that ends in `_at`, an instant since 1970."""


def iso(at: Millis) -> str:
    return datetime.fromtimestamp(at / 1000, UTC).isoformat(timespec="milliseconds")[:-6] + "Z"
