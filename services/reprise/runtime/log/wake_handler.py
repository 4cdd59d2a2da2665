"""Deadlines in the log. JetStream delivers each, when it is due, to any one worker of its owner."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Mapping
from typing import Any

import msgspec

from reprise.runtime.base.clock import now
from reprise.runtime.base.errors import will_pass
from reprise.runtime.log import Log
from reprise.runtime.log.wake_writer import WAKE_AFTER, WAKE_MANY
from reprise_contracts.log.aggregate import Aggregate
from reprise_contracts.time import Millis

logger = logging.getLogger(__name__)

_MOST_FAILURES = 5
_MOST_WAITS = 25  # of a fifth of a second, for an append that may never come


class WakeHandler:
    def __init__(
        self, log: Log, aggregate: Aggregate[Any, Any], handle: Callable[[str], Awaitable[None]]
    ) -> None:
        self.kind = aggregate.kind
        self._log, self._aggregate, self._handle = log, aggregate, handle

    async def __call__(self, body: bytes, headers: Mapping[str, str], deliveries: int) -> float:
        """The seconds after which the message is to be delivered again; 0 if it is done with."""
        woken_at = now()
        try:
            many, after = WAKE_MANY in headers, int(headers.get(WAKE_AFTER, -1))
            keys = msgspec.json.decode(body, type=list[str]) if many else [body.decode()]
            early = after >= 0 and (await self._log.load(self._aggregate, keys[0])).version == after
            if early and deliveries <= _MOST_WAITS:
                return 0.2  # it has overtaken the append that set it
            # Each is seen to its end, whatever becomes of the others.
            wakes = (self._wake(key, woken_at) for key in keys)
            if errors := [
                end for end in await asyncio.gather(*wakes, return_exceptions=True) if end
            ]:
                raise max(errors, key=will_pass)  # a poison key must not doom one that waits
        except Exception as error:
            if will_pass(error):
                return 1
            logger.exception("a wake-up for a %s failed", self.kind)
            return 1 if deliveries < _MOST_FAILURES else 0
        return 0

    async def _wake(self, key: str, woken_at: Millis) -> None:
        await self._handle(key)
        state = (await self._log.load(self._aggregate, key)).state
        if self._aggregate.due_at and (at := self._aggregate.due_at(state)) > woken_at:
            await self._log.wake(self._aggregate, key, at)


def consume_wakes(
    broker: Any, log: Log, aggregate: Aggregate[Any, Any], handle: Callable[[str], Awaitable[None]]
) -> None:
    """On a FastStream broker."""
    from reprise.runtime.bus.broker import consume

    consume(broker, aggregate.kind, WakeHandler(log, aggregate, handle))
