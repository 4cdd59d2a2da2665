"""Keeping work on one user in order, and doing repeated work once."""

import asyncio
from collections.abc import Awaitable, Callable, Hashable
from typing import Any, TypeVar
from weakref import WeakValueDictionary

T = TypeVar("T")


class Turns:
    def __init__(self) -> None:
        self._locks: WeakValueDictionary[str, asyncio.Lock] = WeakValueDictionary()
        self._running: dict[Hashable, asyncio.Future[Any]] = {}

    def of(self, user: str) -> asyncio.Lock:
        """Held from telling the HSS to telling the log, so that both hear the same order."""
        return self._locks.setdefault(user, asyncio.Lock())

    def is_running(self, what: Hashable) -> bool:
        return what in self._running

    async def once(self, what: Hashable, work: Callable[[], Awaitable[T]]) -> T:
        """The edge repeats a slow request. Its questions then share the work that is under way."""
        if not (running := self._running.get(what)):
            running = self._running[what] = asyncio.ensure_future(work())
            running.add_done_callback(lambda _: self._running.pop(what))
        result: T = await running
        return result
