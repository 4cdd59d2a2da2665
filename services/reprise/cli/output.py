"""Text for a terminal."""

from collections.abc import Sequence

_HARMLESS = "\u00a0\u200c\u200d\u202f"  # spaces and joiners, as in Persian and in emoji


def printable(text: str) -> str:
    """What a phone has sent must not steer the terminal."""
    return "".join(
        c if c.isprintable() or c in _HARMLESS else c.encode("unicode_escape").decode()
        for c in text
    )


def print_table(headings: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    """Plain columns, which stay quick for a million rows and easy to `grep`."""
    lines = [[h.upper() for h in headings], *([printable(str(c)) for c in row] for row in rows)]
    widths = [max(len(line[at]) for line in lines) for at in range(len(headings))]
    for line in lines:
        print("  ".join(map(str.ljust, line, widths)).rstrip())
