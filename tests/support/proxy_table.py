"""Draws the proxy's table for docs/architecture.md. `make contracts` puts it there."""

import re
from pathlib import Path

from reprise.gateways.edge.proxy.machine.table import TABLE

PAGE = Path(__file__).parents[2] / "docs" / "architecture.md"
_HEAD = "| Phase | Input | What the proxy does | May lead to |\n|---|---|---|---|\n"


def drawn():
    lines, before = [], None
    for (phase, kind), row in TABLE.items():
        name, before = "" if phase is before else f"**{phase}**", phase
        words = row.rule.__doc__.splitlines()[0]
        lines.append(f"| {name} | `{kind.__name__}` | {words} | {', '.join(row.leads_to)} |\n")
    return _HEAD + "".join(lines)


def redraw():
    text = re.sub(re.escape(_HEAD) + r"(\|.*\n)*", lambda _: drawn(), PAGE.read_text())
    PAGE.write_text(text)
