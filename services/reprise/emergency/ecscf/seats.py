"""The phones of a control room as the log has them, for the edges to correct what they know."""

import asyncio

from reprise.ims import holders
from reprise.runtime.base.cache import Cache
from reprise.runtime.base.errors import UnavailableError
from reprise.runtime.log import Log
from reprise_contracts.bus.desks import Desk, FindSeats, Seat, Seats
from reprise_contracts.bus.holders import Held, Holder
from reprise_contracts.bus.tokens import Tokens
from reprise_contracts.time import Millis

_MOST_NAMES = 10_000
_PATIENCE: Millis = 700  # for the HSS; the edge is waiting too


class Finder:
    def __init__(self, log: Log, tokens: Tokens) -> None:
        self._log, self._tokens = log, tokens
        self._last: Cache[str, Held] = Cache(_MOST_NAMES)

    async def find(self, question: FindSeats) -> Seats:
        found = dict.fromkeys(await asyncio.gather(*map(self._holder, question.names)))
        return Seats(tuple(await asyncio.gather(*(self._seat(each) for each in found if each))))

    async def _holder(self, name: str) -> Holder | None:
        """While the HSS is away, no name changes hands, and its last answer stands."""
        try:
            holder = await holders.find(self._log, name, within=_PATIENCE)
        except UnavailableError:
            if (last := self._last.get(name)) is None:
                raise
            return last.holder
        self._last.put(name, Held(holder))
        return holder

    async def _seat(self, holder: Holder) -> Seat:
        desks = (
            Desk(party, binding.uri, binding.at, binding.expires_at)
            for binding in await holders.bindings(self._log, holder)
            if not binding.emergency
            and (party := self._tokens.phone_at(binding.path, holder.names[0], binding.device))
        )
        return Seat(holder.names, tuple(desks))
