"""Waiting for a message, with a deadline and without polling."""

import asyncio
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Generic, TypeVar

T = TypeVar("T")

PATIENCE_S = 10.0


class UnexpectedError(Exception):
    """What was waited for did not come. The text shows the messages that did."""


class Inbox(Generic[T]):
    """A bounded queue, from which a reader takes the oldest item that suits it."""

    def __init__(self, limit: int) -> None:
        self._limit = limit
        self._items: deque[T] = deque()
        self._readers: list[asyncio.Future[None]] = []

    def put(self, item: T) -> T | None:
        """Gives the oldest item, if that had to make room."""
        self._items.append(item)
        for reader in self._readers:
            if not reader.done():
                reader.set_result(None)
        return self._items.popleft() if len(self._items) > self._limit else None

    async def take(self, suits: Callable[[T], bool], timeout_s: float | None) -> T:
        """Raises TimeoutError."""
        async with asyncio.timeout(timeout_s):
            while True:
                for at, item in enumerate(self._items):
                    if suits(item):
                        del self._items[at]
                        return item
                self._readers.append(reader := asyncio.get_running_loop().create_future())
                try:
                    await reader
                finally:
                    self._readers.remove(reader)


async def within(event: asyncio.Event, timeout_s: float) -> bool:
    """Whether it is set in time."""
    with suppress(TimeoutError):
        async with asyncio.timeout(timeout_s):
            await event.wait()
    return event.is_set()
