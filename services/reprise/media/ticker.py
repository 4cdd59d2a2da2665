"""The 20 ms beat of a process: one timer, however many streams it carries."""

import asyncio
import logging
from collections.abc import Callable
from weakref import WeakKeyDictionary, WeakValueDictionary

from reprise.runtime.base.clock import steady
from reprise.runtime.base.machine import Machine, machine
from reprise_contracts.time import Millis

logger = logging.getLogger(__name__)

TICK: Millis = 20
_MOST_BEHIND = 5  # ticks. After a longer stall they are skipped, and not run in a burst.


class Ticker:
    """It keeps to the steady clock, so lateness never adds up. With nothing to call, it stops."""

    def __init__(self) -> None:
        self.skipped = 0  # ticks that the process was too busy for
        self._loop = asyncio.get_running_loop()
        self._callbacks: dict[object, Callable[[], object]] = {}
        self._waiting: list[asyncio.Future[None]] = []
        self._count, self._running = 0, False

    @property
    def count(self) -> int:
        """The number of the latest tick."""
        return self._count if self._running else steady() // TICK

    def every(self, callback: Callable[[], object]) -> Callable[[], None]:
        """Call back at each tick, in the order of asking, until the result is called."""
        self._callbacks[key := object()] = callback
        self._start()

        def stop() -> None:
            self._callbacks.pop(key, None)

        return stop

    async def next(self) -> None:
        self._waiting.append(ticked := self._loop.create_future())
        self._start()
        await ticked

    def _start(self) -> None:
        if not self._running:
            self._count, self._running = self.count, True
            self._arm()

    def _arm(self) -> None:
        self._loop.call_later(max(0, (self._count + 1) * TICK - steady()) / 1000, self._tick)

    def _tick(self) -> None:
        if not (self._callbacks or self._waiting):
            self._running = False
            return
        self._count += 1
        if (behind := steady() // TICK - self._count) > _MOST_BEHIND:
            self._count += behind
            self.skipped += behind
        for key, callback in list(self._callbacks.items()):
            try:
                if key in self._callbacks:
                    callback()
            except Exception:
                logger.exception("a stream failed, and is no longer served")
                self._callbacks.pop(key, None)
        waiting, self._waiting = self._waiting, []
        for ticked in waiting:
            if not ticked.done():
                ticked.set_result(None)
        self._arm()


_tickers: WeakKeyDictionary[Machine, WeakValueDictionary[int, Ticker]] = WeakKeyDictionary()


def ticker() -> Ticker:
    """That of this machine and event loop."""
    by_loop = _tickers.setdefault(machine(), WeakValueDictionary())
    loop = id(asyncio.get_running_loop())  # a ticker keeps its loop, so no other has this id
    return by_loop.get(loop) or by_loop.setdefault(loop, Ticker())
