"""Whom a machine's text is for: those that it names, or every subscriber."""

import asyncio
from collections.abc import Sequence
from typing import Any, TypeVar

from reprise.runtime.base.clock import now
from reprise.runtime.log import Log, decode
from reprise.runtime.service import Runtime
from reprise_contracts.bus import subjects
from reprise_contracts.bus.cx import THE_HSS, Lir, Result
from reprise_contracts.identity import is_number
from reprise_contracts.log.aggregate import Aggregate
from reprise_contracts.log.mailing import Addressee
from reprise_contracts.log.registration import REGISTRATIONS
from reprise_contracts.log.subscription import SUBSCRIPTIONS
from reprise_contracts.numbering import complete

S = TypeVar("S")

_AT_ONCE = 16  # questions to the HSS, which has calls to serve too


async def named(runtime: Runtime, names: Sequence[str]) -> list[Addressee]:
    """One for each name. If that is no subscriber's, it has no `user`."""
    found: list[Addressee] = []
    for at in range(0, len(names), _AT_ONCE):
        some = names[at : at + _AT_ONCE]
        found += await asyncio.gather(*(_look_up(runtime, name) for name in some))
    return found


async def _look_up(runtime: Runtime, name: str) -> Addressee:
    completed = complete(name, runtime.settings.country) if is_number(name) else name
    for each in filter(None, dict.fromkeys((name, completed))):
        if (location := await runtime.ask(THE_HSS, Lir(each))).result is Result.SUCCESS:
            return Addressee(each, location.user, bool(location.scscf))
    return Addressee(name, "")


async def in_partition(log: Log, partition: int) -> list[Addressee]:
    """The subscribers there who are not suspended.

    A key never leaves its partition, so none is missed or met twice, whatever changes meanwhile.
    They are read from the log, since the HSS would keep its callers waiting.
    """
    subscriptions = await _states(log, SUBSCRIPTIONS, partition)
    registrations = await _states(log, REGISTRATIONS, partition) if subscriptions else {}
    found, at = [], now()
    for key, subscription in subscriptions.items():
        subscriber, held = subscription.subscriber, registrations.get(key, REGISTRATIONS.initial)
        if subscriber and subscriber.public_names and not subscriber.suspended:
            registered = held.in_force(subscription.generation, at)
            found.append(Addressee(subscriber.public_names[0], key, registered))
    return found


async def _states(log: Log, aggregate: Aggregate[S, Any], partition: int) -> dict[str, S]:
    states: dict[str, S] = {}
    async for stored in log.read(f"{subjects.LOG}.{aggregate.kind}.{partition:02x}.*"):
        record = decode(aggregate, stored)
        states[record.key] = aggregate.after(states.get(record.key, aggregate.initial), record)
    return states
