"""Real-time text in a terminal, where a line cannot be changed once it is printed."""

import asyncio
from collections.abc import Callable, Hashable

_EVERY_S = 1


class Unfinished:
    """Shows each writer's unfinished line as it stands, once a second while it changes."""

    def __init__(self, show: Callable[[str], object]) -> None:
        self._show = show
        self._lines: dict[Hashable, str] = {}

    def change(self, writer: Hashable, line: str) -> None:
        if not self._lines:
            asyncio.get_running_loop().call_later(_EVERY_S, self._show_all)
        self._lines[writer] = line

    def finish(self, writer: Hashable) -> None:
        if writer in self._lines:
            self._lines[writer] = ""

    def _show_all(self) -> None:
        lines, self._lines = self._lines, {}
        for line in filter(None, lines.values()):
            self._show(line)
