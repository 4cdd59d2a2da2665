"""A subscriber's history goes with it to a new number, since the old one's records are erased."""

from typing import Any

import msgspec

from reprise.ims.mailboxes import Owner
from reprise.runtime.log import Log, decode
from reprise_contracts.bus import subjects
from reprise_contracts.log.aggregate import Aggregate
from reprise_contracts.log.history import View, event_views
from reprise_contracts.log.registration import REGISTRATIONS
from reprise_contracts.log.subscription import SUBSCRIPTIONS

_ERASED: tuple[Aggregate[Any, Any], ...] = (SUBSCRIPTIONS, REGISTRATIONS)
_MOST_BYTES = 128 << 10  # with a profile of the largest size, still within a message of NATS


async def history_of(log: Log, owner: Owner) -> tuple[View, ...]:
    """The latest events of this holder of a number, oldest first."""
    views: list[View] = []
    for aggregate in _ERASED:
        async for stored in log.read(subjects.aggregate(aggregate.kind, owner.key)):
            if (record := decode(aggregate, stored)).at >= owner.since:
                views += event_views(stored.sequence, record)
    kept, room = [], _MOST_BYTES
    views.sort(key=lambda each: each["time"])
    for view in reversed(views):
        if (size := len(msgspec.json.encode(view))) <= room:
            kept.append(view)
            room -= size
    return tuple(reversed(kept))
