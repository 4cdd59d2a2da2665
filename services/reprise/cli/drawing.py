"""A ladder as text: the arrows on the left, and what each says on the right."""

import textwrap
from collections.abc import Iterator

from reprise.cli.output import printable
from reprise_contracts.explain import Ladder, Row

WIDTH = 100
_TIME = 8  # columns for the offset
_ARROWS = 42  # and for all the lanes, while they can keep a gap
_SHAFTS = {"sip": "=", "bus": "-", "cx": "."}


def draw(ladder: Ladder, *, everything: bool = False) -> Iterator[str]:
    gap = max(2, min(10, _ARROWS // max(1, len(ladder.lanes) - 1)))
    columns = {lane.id: gap * position for position, lane in enumerate(ladder.lanes)}
    rails = ("|" + " " * (gap - 1)) * (len(columns) - 1) + "|"
    yield from _headings([printable(lane.label)[:24] for lane in ladder.lanes], gap)
    yield f"{'ms':>{_TIME}} {rails}"
    room = max(20, WIDTH - _TIME - len(rails) - 3)
    for row in ladder.rows:
        if row.minor and not everything:
            continue
        offset, picture = f"{row.offset_ms:.0f}", _arrow(row, rails, columns)
        for line in textwrap.wrap(_words(row), room, subsequent_indent="  ", max_lines=4):
            yield f"{offset:>{_TIME}} {picture}  {line}"
            offset, picture = "", rails


def _headings(labels: list[str], gap: int) -> Iterator[str]:
    """Each name begins above its lane, on the lowest line that has room for it."""
    lines: list[str] = []
    for position, label in enumerate(labels):
        column = _TIME + 1 + gap * position
        free = next((at for at, line in enumerate(lines) if len(line) < column), len(lines))
        lines += [""] * (free + 1 - len(lines))
        lines[free] = lines[free].ljust(column) + label
    return reversed(lines)


def _arrow(row: Row, rails: str, columns: dict[str, int]) -> str:
    start, end = columns[row.source], columns[row.target]
    if start == end:
        return f"{rails[:start]}*{rails[start + 1 :]}"
    left, right = sorted((start, end))
    shaft = _SHAFTS[row.kind] * (right - left - 2)
    shaft = f"{shaft}>" if start < end else f"<{shaft}"
    return rails[: left + 1] + shaft + rails[right:]


def _words(row: Row) -> str:
    words = f"{row.label}: {row.reason}" if row.reason else row.label
    if row.reason.startswith(f"{row.label} "):
        words = row.reason
    if row.kind == "cx":
        words += f" ({row.took_ms}ms)"
    if row.repeats:
        words = f"{words} (sent {row.repeats + 1} times)"
    return printable(words)
