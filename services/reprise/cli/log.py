"""`reprise log`: the events, read straight from the log. No service need be running."""

from collections.abc import AsyncIterator
from typing import Any

import msgspec

from reprise.cli.options import Json, Target, print_json
from reprise.cli.output import printable
from reprise.runtime.errors import OperatorError
from reprise.runtime.log import Log, decode
from reprise.runtime.operator import connect
from reprise.runtime.streams import Stored
from reprise_contracts.bus import subjects
from reprise_contracts.identity import name_of
from reprise_contracts.log.aka import SIMS
from reprise_contracts.log.backup import read_backup
from reprise_contracts.log.catalogue import AGGREGATES
from reprise_contracts.log.registration import REGISTRATIONS
from reprise_contracts.log.subscription import SUBSCRIPTIONS
from reprise_contracts.time import iso

_HIDDEN = ("credentials", "sealed", "generation", "path")


async def log(
    number: str | None = None, /, *, target: Target = Target(), json: Json = False
) -> None:
    """Show the events that the network remembers, oldest first.

    Parameters
    ----------
    number
        Only those of this subscriber, by number, SIP name or IMSI.
    """
    events = []
    async with connect(target.access()) as operator:
        log = operator.log
        async for stored in _of_user(log, number) if number else log.read(f"{subjects.LOG}.>"):
            for event in _events(stored):
                events.append(event) if json else print(_line(event))
    if json:
        print_json(events)


async def _of_user(log: Log, number: str) -> AsyncIterator[Stored]:
    loaded = await log.load(SUBSCRIPTIONS, key := name_of(number))
    if not loaded.version:
        raise OperatorError(f"the log has nothing about {printable(number)}")
    if loaded.state.alias_of:
        loaded = await log.load(SUBSCRIPTIONS, key := loaded.state.alias_of)
    wanted = [(SUBSCRIPTIONS.kind, key), (REGISTRATIONS.kind, key)]
    if (subscriber := loaded.state.subscriber) and subscriber.imsi:
        wanted.append((SIMS.kind, subscriber.imsi))
    found = [stored for each in wanted async for stored in log.read(subjects.aggregate(*each))]
    for stored in sorted(found, key=lambda stored: stored.sequence):
        yield stored


def _events(stored: Stored) -> list[dict[str, Any]]:
    record = decode(AGGREGATES[subjects.kind_in(stored.subject)], stored)
    head = {"sequence": stored.sequence, "time": iso(record.at), "key": record.key}
    return [head | shown(msgspec.to_builtins(event)) for event in record.events]


def shown(fields: dict[str, Any]) -> dict[str, Any]:
    """For people: times as dates, the backup data as its contacts, and nothing sealed."""
    view: dict[str, Any] = {}
    for name, value in fields.items():
        if name == "backup":
            view["contacts"] = [each.contact for each in read_backup(value).live(0)]
        elif name.endswith(("_at", "until")) or name == "at":
            view[name] = iso(value) if value else None
        elif name not in _HIDDEN:
            view[name] = shown(value) if isinstance(value, dict) else value
    return view


def _line(event: dict[str, Any]) -> str:
    event = dict(event)
    del event["sequence"]
    time, key, kind = event.pop("time"), event.pop("key"), event.pop("type").rpartition(".")[0]
    rest = " ".join(
        f"{name}={msgspec.json.encode(value).decode()}" for name, value in event.items()
    )
    return printable(f"{time}  {key}  {kind}  {rest}")
