"""Which services are alive, from their heartbeats and from the bus finding no consumer."""

import asyncio
from collections.abc import Iterable, Set

from reprise.runtime.base.machine import machine, random_hex
from reprise.runtime.bus import Bus
from reprise.runtime.bus.wire import Message
from reprise_contracts.bus import subjects

_BEATS = 4  # that may be missed


class Presence:
    """Silence is counted in this process's own heartbeats, as they come back from the bus.

    So a watcher that was itself frozen, busy or cut off does not take everybody else for dead.
    """

    def __init__(self, bus: Bus, silence_s: float) -> None:
        self._bus, self._interval_s = bus, silence_s / _BEATS
        self._own = f"_{random_hex(8)}"
        self._beat = 0
        self._here: Set[str] = frozenset()
        self._heard: dict[str, int] = {}

    def is_up(self, name: str) -> bool:
        return name in self._here or self._beat - self._heard[name] <= _BEATS

    def lost(self, name: str) -> bool:
        """Nobody consumes its subject. The result says whether it is one that we watch."""
        if watched := name in self._heard:
            self._heard[name] = self._beat - _BEATS - 1
        return watched

    def watch(self, names: Iterable[str], here: Set[str] = frozenset()) -> None:
        """Those that are `here` get their events straight from us, and live as long as we do."""
        self._here = here
        for name in (name for name in names if name not in here):
            for new in (each for each in (name, self._own) if each not in self._heard):
                self._heard[new] = self._beat
                self._bus.wire.subscribe(subjects.heartbeat(new), self._on_heartbeat)

    async def beat_for_ever(self, names: list[str]) -> None:
        half = self._interval_s / 2
        while names or self._heard:
            if self._bus.wire.is_connected:  # else they would pile up, and arrive all at once
                for name in (*names, self._own) if self._heard else names:
                    self._bus.publish(subjects.heartbeat(name), b"")
            # All processes beat together, so that each, and the server, is woken once for all.
            await asyncio.sleep(
                self._interval_s * 1.5 - (machine().time_ns() / 1e9 + half) % self._interval_s
            )

    def _on_heartbeat(self, message: Message) -> None:
        name = message.subject.rpartition(".")[2]
        self._beat += name == self._own
        self._heard[name] = self._beat
