"""An edge whose address moves between servers. Its process on each serves only while it is there.

Something else, such as keepalived, moves the address. When a server returns, both may have it for a
moment; then the one that got it later goes on, and the other stands by.
"""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from contextlib import suppress
from functools import partial
from pathlib import Path

import msgspec

from reprise.gateways.edge.access.ipsec.mirror import Mirror
from reprise.runtime.base.clock import now
from reprise.runtime.base.sockets import is_here
from reprise.runtime.bus.wire import Message
from reprise.runtime.service import Runtime
from reprise.runtime.settings import each, endpoint
from reprise_contracts.bus import subjects
from reprise_contracts.bus.legs import Behind, Claim

logger = logging.getLogger(__name__)

_TICK_S = 0.1
_RIVAL_TICKS = 5  # with no claim from the other server, after which that counts as gone


class Floating:
    def __init__(
        self,
        runtime: Runtime,
        edge: str,
        mirror: Mirror,
        serve: Callable[[], Awaitable[None]],
        stand_by: Callable[[], Awaitable[None]],
    ) -> None:
        listen = runtime.settings.listen
        self._bus, self._subject, self._mirror = runtime.bus, subjects.claim(edge), mirror
        self._serve, self._stand_by = serve, stand_by
        self._host = endpoint(each(listen.sip)[0])[0]
        self._alive = Path(listen.alive_file) if listen.alive_file else None
        self._epoch = 0  # ours, or 0 while we stand by
        self._heard = Claim(0)  # the other's last
        self._rival_ticks = 0
        self._has_bus = self._serving = False
        self._behind = False
        mirror.on_news = partial(asyncio.get_running_loop().call_soon, self._claim)
        self._task = asyncio.create_task(self._follow())
        self._bus.counters.update({"address_moves here": 0, "address_moves away": 0})
        if not is_here(self._host):
            mirror.take_out()

    @property
    def is_active(self) -> bool:
        return bool(self._epoch)

    async def on_bus(self) -> None:
        self._bus.wire.subscribe(self._subject, self._on_message)
        self._has_bus = True
        self._check()
        await self._act()

    def close(self) -> None:
        """The address is to go to the other server."""
        self._task.cancel()
        if self._alive:
            self._alive.unlink(missing_ok=True)

    async def _follow(self) -> None:
        acting: asyncio.Task[None] | None = None
        while True:
            self._check()
            self._claim()
            if self._has_bus and self._serving != self.is_active and (not acting or acting.done()):
                acting = asyncio.create_task(self._act())  # it waits for the bus, and we must not
            if self._alive:
                with suppress(OSError):
                    self._alive.touch()
            await asyncio.sleep(_TICK_S)
            self._rival_ticks = max(0, self._rival_ticks - 1)

    def _claim(self) -> None:
        if self._epoch:
            self._bus.send(self._subject, Claim(self._epoch, *self._mirror.changes()))

    def _check(self) -> None:
        outranked = self._rival_ticks and self._heard.epoch > self._epoch
        if (ours := is_here(self._host) and not outranked) == self.is_active:
            return
        self._bus.counters[f"address_moves {'here' if ours else 'away'}"] += 1
        self._epoch = max(now(), self._heard.epoch + 1) if ours else 0
        (self._mirror.put_in if ours else self._mirror.take_out)()
        logger.warning("%s is %s", self._host, "served here" if ours else "no longer served here")

    async def _act(self) -> None:
        if self._serving != self.is_active:
            self._serving = self.is_active
            await (self._serve if self._serving else self._stand_by)()

    def _on_message(self, message: Message) -> None:
        told = msgspec.msgpack.decode(message.data, type=Claim | Behind)
        if isinstance(told, Behind):
            self._mirror.repeat_all()
            self._claim()
        elif told.epoch > self._epoch:
            expected = self._heard.epoch, self._heard.serial + bool(told.changes)
            if (told.epoch, told.serial) != expected:
                self._behind = True
                self._bus.send(self._subject, Behind())
            elif self._behind and not told.changes:
                self._behind = False
                logger.info("standing by, in step with the server that has %s", self._host)
            self._heard, self._rival_ticks = told, _RIVAL_TICKS
            self._check()
            self._mirror.note(told.changes)
