"""What functions need to know of subscribers, outside a call's own questions.

A process that may read subscription records finds it there, and so does not depend on the HSS.
One that is confined asks the HSS, which answers with the same code.
"""

from typing import Any, TypeVar

from reprise.ims import directory
from reprise.runtime.base.clock import now
from reprise.runtime.log import Log, decode
from reprise.runtime.log.confined import ConfinedStreams
from reprise_contracts.bus import subjects
from reprise_contracts.bus.cx import THE_HSS
from reprise_contracts.bus.holders import FindHolder, Held, Holder, Listed, ListHolders
from reprise_contracts.log.aggregate import Aggregate
from reprise_contracts.log.backup import Binding, read_backup
from reprise_contracts.log.mailing import Addressee
from reprise_contracts.log.registration import REGISTRATIONS
from reprise_contracts.log.subscription import SUBSCRIPTIONS
from reprise_contracts.time import Millis

S = TypeVar("S")

_PATIENCE: Millis = 2000  # as for a read of the log
_LIST_PATIENCE: Millis = 10_000


async def find(
    log: Log, name: str, *, afresh: bool = False, within: Millis = _PATIENCE
) -> Holder | None:
    question = FindHolder(name, afresh, deadline=now() + within)
    if isinstance(log.streams, ConfinedStreams):
        return (await log.streams.bus.ask(THE_HSS, question)).holder
    return (await answer_find(log, question)).holder


async def in_partition(log: Log, partition: int) -> list[Addressee]:
    """A key never leaves its partition, so none is missed or met twice, whatever changes."""
    question = ListHolders(partition, deadline=now() + _LIST_PATIENCE)
    if isinstance(log.streams, ConfinedStreams):
        return (await log.streams.bus.ask(THE_HSS, question, repeat=_PATIENCE)).addressees
    return (await answer_list(log, question)).addressees


async def bindings(log: Log, holder: Holder) -> list[Binding]:
    """Those that are in force now."""
    held = (await log.load(REGISTRATIONS, holder.key)).state
    in_force = held.in_force(holder.generation, now())
    return list(read_backup(held.backup).live(now())) if in_force else []


async def answer_find(log: Log, question: FindHolder) -> Held:
    if question.afresh:
        log.doubt(SUBSCRIPTIONS, question.name)
    if not (found := await directory.find(log, question.name)):
        return Held()
    subscriber, state = found.subscriber, found.subscription.state
    names = subscriber.public_names or subscriber.names
    return Held(Holder(subscriber.key, state.since, state.generation, names))


async def answer_list(log: Log, question: ListHolders) -> Listed:
    subscriptions = await _states(log, SUBSCRIPTIONS, question.partition)
    registrations = await _states(log, REGISTRATIONS, question.partition) if subscriptions else {}
    found, at = [], now()
    for key, subscription in subscriptions.items():
        subscriber, held = subscription.subscriber, registrations.get(key, REGISTRATIONS.initial)
        if subscriber and subscriber.public_names and not subscriber.suspended:
            registered = held.in_force(subscription.generation, at)
            found.append(Addressee(subscriber.public_names[0], key, registered))
    return Listed(found)


async def _states(log: Log, aggregate: Aggregate[S, Any], partition: int) -> dict[str, S]:
    states: dict[str, S] = {}
    async for stored in log.read(f"{subjects.LOG}.{aggregate.kind}.{partition:02x}.*"):
        record = decode(aggregate, stored)
        states[record.key] = aggregate.after(states.get(record.key, aggregate.initial), record)
    return states
