"""A standby's copy of the IPsec associations, which it gives its kernel when the address comes."""

import logging
from collections.abc import Callable
from itertools import islice
from typing import TypeAlias

from msgspec.structs import replace

from reprise.gateways.edge.access.ipsec.associations import Associations, Table
from reprise.runtime.base.clock import now
from reprise.runtime.service import Runtime

logger = logging.getLogger(__name__)

_Key: TypeAlias = tuple[str, int]  # the phone's address, and our server SPI
_Change: TypeAlias = tuple[_Key, Associations | None]

_MOST_AT_ONCE = 500
# A phone drops a packet whose sequence number it has seen, and only the other kernel knows the
# last. So we go on from one that it cannot have reached at this rate, even if our clocks differ.
_PACKETS_A_SECOND, _SKEW_S = 100, 60


class Mirror:
    """With no table, IPsec is off on this server, and there is nothing to do."""

    def __init__(self, runtime: Runtime, table: Table | None) -> None:
        self._table, self._seal = table, runtime.seal("associations", list[_Change])
        self._copies: dict[_Key, Associations] = {}  # while we stand by; the oldest first
        self._unsent: dict[_Key, Associations | None] = {}
        self._serial = 0
        self.on_news: Callable[[], object] = lambda: None
        self._prune_at = _MOST_AT_ONCE
        if table:
            table.on_change = self._on_change

    def changes(self) -> tuple[int, str]:
        """For the next claim."""
        if not (batch := list(islice(self._unsent.items(), _MOST_AT_ONCE))):
            return self._serial, ""
        for key, _ in batch:
            del self._unsent[key]
        self._serial += 1
        return self._serial, self._seal.seal(batch)

    def repeat_all(self) -> None:
        for each in self._confirmed():
            self._unsent[_key(each)] = each

    def note(self, changes: str) -> None:
        for key, these in (self._seal.open(changes) if changes else None) or ():
            if these:
                self._copies[key] = these
            else:
                self._copies.pop(key, None)
        if len(self._copies) > self._prune_at:  # an end may have been missed
            self._copies = {k: v for k, v in self._copies.items() if v.ends_at > now() // 1000}
            self._prune_at = 2 * len(self._copies) + _MOST_AT_ONCE

    def put_in(self) -> None:
        copies, self._copies, at = self._copies, {}, now() // 1000
        for each in sorted(copies.values(), key=lambda each: each.added_at):
            if not self._table or each.ends_at <= at:
                continue
            sequence = each.sequence + _PACKETS_A_SECOND * (max(0, at - each.added_at) + _SKEW_S)
            try:
                self._table.add(replace(each, added_at=at, sequence=sequence))
            except OSError as error:
                logger.warning("%s must register again, as the kernel says: %s", each.host, error)

    def take_out(self) -> None:
        self._copies |= {_key(each): each for each in self._confirmed()}
        if self._table:
            for each in self._table:
                self._table.remove(each)
        self._unsent.clear()

    def _confirmed(self) -> list[Associations]:
        return [each for each in self._table or () if each.registered_until][::-1]

    def _on_change(self, these: Associations, *, ended: bool) -> None:
        if these.registered_until:
            if not self._unsent:
                self.on_news()
            self._unsent[_key(these)] = None if ended else these


def _key(these: Associations) -> _Key:
    return these.host, these.ours.spi_s
