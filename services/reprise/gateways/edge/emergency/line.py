"""Emergency calls that come together wait here for a moment, and not in the functions' queues.

There the wait would count against `emergency.deadline`, and send them all to the default PSAP.
"""

import asyncio
import itertools
from collections.abc import Callable
from functools import partial
from heapq import heappop, heappush

from reprise.runtime.base.clock import Wheel
from reprise_contracts.time import Millis

_AT_ONCE = 8
_TURN: Millis = 250  # a call that takes longer holds up no other, since its function may be away


class Line:
    def __init__(self, wheel: Wheel) -> None:
        self._wheel, self._serial = wheel, itertools.count()
        self._waiting: list[tuple[int, int, str, Callable[[], None]]] = []
        self._routing: set[str] = set()

    def join(self, key: str, rank: int, route: Callable[[], None]) -> None:
        heappush(self._waiting, (rank, next(self._serial), key, route))
        self._move()

    def leave(self, key: str) -> None:
        if key in self._routing:
            self._routing.remove(key)
            asyncio.get_running_loop().call_soon(self._move)

    def _move(self) -> None:
        while self._waiting and len(self._routing) < _AT_ONCE:
            *_, key, route = heappop(self._waiting)
            self._routing.add(key)
            self._wheel.after(_TURN, partial(self.leave, key))
            route()
