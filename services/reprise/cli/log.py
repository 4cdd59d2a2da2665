"""`reprise log`: the events, read straight from the log. The network need not be running."""

from collections.abc import AsyncIterator
from typing import Any

import msgspec
from msgspec import Struct

from reprise.cli.moment import moment
from reprise.cli.options import Json, Target, print_json
from reprise.cli.output import print_table, printable
from reprise.cli.visit import last_settings, visit
from reprise.ops.datadir import DataDir
from reprise.ops.views import History, event_views, history_of
from reprise.runtime.base.clock import now
from reprise.runtime.base.errors import OperatorError
from reprise.runtime.log import Log, decode
from reprise.runtime.log.streams import Stored
from reprise_contracts.bus import subjects
from reprise_contracts.identity import name_typed
from reprise_contracts.log.aggregate import Aggregate, Record
from reprise_contracts.log.backup import read_backup
from reprise_contracts.log.catalogue import AGGREGATES
from reprise_contracts.log.registration import REGISTRATIONS
from reprise_contracts.log.subscription import SUBSCRIPTIONS
from reprise_contracts.numbering import complete
from reprise_contracts.sip.headers import parse_address
from reprise_contracts.time import Millis, iso


class _Then(Struct, gc=False):
    """One aggregate, replayed up to a time."""

    state: Any
    known_from: Millis | None = None  # the time of the first kept record that a replay can start at
    known: bool = True
    over: bool = False


class Past:
    """The state of aggregates at a time, from their records in order."""

    def __init__(self, at: Millis) -> None:
        self.at = at
        self._all: dict[tuple[str, str], _Then] = {}

    def take(self, aggregate: Aggregate[Any, Any], record: Record[Any, Any]) -> bool:
        """Whether the record had been written by then."""
        first = _Then(aggregate.initial, known=not record.previous)
        then = self._all.setdefault((aggregate.kind, record.key), first)
        if then.known_from is None and record.stands_alone:
            then.known_from = record.at
        then.over = then.over or record.at > self.at
        if not then.over and (then.known or record.stands_alone):
            then.state, then.known = aggregate.after(then.state, record), True
        return not then.over

    def of(self, aggregate: Aggregate[Any, Any], key: str) -> _Then:
        return self._all.get((aggregate.kind, key)) or _Then(aggregate.initial)

    def users(self) -> list[str]:
        """The subscribers then, and the names of which that can no longer be told."""
        return sorted(
            key
            for (kind, key), then in self._all.items()
            if kind == SUBSCRIPTIONS.kind and (not then.known or then.state.subscriber)
        )

    def view(self, key: str) -> dict[str, Any]:
        """A subscriber as `subscribers show` would have given it then."""
        subscription, registration = self.of(SUBSCRIPTIONS, key), self.of(REGISTRATIONS, key)
        view: dict[str, Any] = {"number": key, "state": "unknown", "scscf": None, "contacts": []}
        if subscription.known and not subscription.state.subscriber:
            return view | {"state": "not a subscriber"}
        if lost := [then for then in (subscription, registration) if not then.known]:
            return view | {"known_from": iso(max(then.known_from or now() for then in lost))}
        view = dict(msgspec.to_builtins(subscription.state.subscriber) | view)
        outside = registration.state.outside
        if outside and outside.registered and outside.generation == subscription.state.generation:
            return view | {"state": "registered", "scscf": outside.server.name}
        held = registration.state
        bindings = [each for each in read_backup(held.backup).live(self.at) if not each.emergency]
        if not (bindings and held.in_force(subscription.state.generation, self.at)):
            return view | {"state": "unregistered"}
        return view | {
            "state": "restored" if held.restoring_until else "registered",
            "scscf": held.scscf,
            "restoring_until": iso(held.restoring_until) if held.restoring_until else None,
            "contacts": [
                {
                    "uri": parse_address(each.contact).target,
                    "expires": (each.expires_at - self.at) // 1000,
                }
                for each in bindings
            ],
        }


async def log(
    number: str | None = None,
    /,
    *,
    at: str | None = None,
    target: Target = Target(),
    json: Json = False,
) -> None:
    """Show the events that the network remembers, oldest first.

    A change to a subscriber says who made it (`by`) and by which `way`.

    Parameters
    ----------
    number
        Only those of this subscriber, by number, SIP name or IMSI.
    at
        Only those up to this time, and then the state that they gave: 2026-03-01T14:30:00Z,
        14:30, or 10m for ten minutes ago. A time with no zone is local.
    """
    past, events = None if at is None else Past(moment(at, now())), []
    async with visit(target) as operator:
        log = operator.log
        key = await _user(log, number, target, past.at if past else None) if number else None
        if key and past:
            _require_known(await _replayed(log, key, past.at), key)
        history = await history_of(log, key) if key else None
        if history and past:  # the number may have had another holder then
            history.since = 0
        async for stored in _of_user(log, history) if history else log.read(f"{subjects.LOG}.>"):
            aggregate = AGGREGATES[subjects.kind_in(stored.subject)]
            record = decode(aggregate, stored)
            if history and not history.has(aggregate.kind, record):
                continue
            if past is None or past.take(aggregate, record):
                for event in event_views(stored.sequence, record):
                    events.append(event) if json else print(_line(event))
    if past is None:
        if json:
            print_json(events)
        return
    views = [past.view(each) for each in ([key] if key else past.users())]
    if json:
        state = views[0] if key else {"subscribers": views}
        print_json({"at": iso(past.at)} | state | {"events": events})
    else:
        print(f"\nAt {iso(past.at)}:")
        print_table(("number", "state", "s-cscf", "contacts"), list(map(_row, views)))


async def _user(log: Log, number: str, target: Target, at: Millis | None) -> str:
    """The key of the subscriber who had this name then, or else has it now."""
    loaded = await log.load(SUBSCRIPTIONS, name := name_typed(number))
    if not loaded.version and target.data and (settings := last_settings(DataDir(target.data))):
        loaded = await log.load(SUBSCRIPTIONS, name := complete(name, settings.country))
    if not loaded.version:
        raise OperatorError(f"the log has nothing about {printable(number)}")
    if at is not None:
        then = (await _replayed(log, name, at)).of(SUBSCRIPTIONS, name).state
        if then.alias_of or then.subscriber:
            return str(then.alias_of or name)
    return loaded.state.alias_of or name


async def _replayed(log: Log, key: str, at: Millis) -> Past:
    past = Past(at)
    for aggregate in (SUBSCRIPTIONS, REGISTRATIONS):
        async for stored in log.read(subjects.aggregate(aggregate.kind, key)):
            past.take(aggregate, decode(aggregate, stored))
    return past


def _require_known(past: Past, key: str) -> None:
    if since := past.view(key).get("known_from"):
        raise OperatorError(
            f"the log no longer reaches back to {iso(past.at)} for {printable(key)}, only to "
            f"{since}: older records were trimmed or erased. `[log] history` says how many are kept"
        )


async def _of_user(log: Log, history: History) -> AsyncIterator[Stored]:
    found = [stored for subject in history.subjects async for stored in log.read(subject)]
    for stored in sorted(found, key=lambda stored: stored.sequence):
        yield stored


def _line(event: dict[str, Any]) -> str:
    event = dict(event)
    del event["sequence"]
    time, key, kind = event.pop("time"), event.pop("key"), event.pop("type").rpartition(".")[0]
    author = {name: value for name in ("by", "way") if (value := event.pop(name, None))}
    event = author | event
    rest = " ".join(
        f"{name}={msgspec.json.encode(value).decode()}" for name, value in event.items()
    )
    return printable(f"{time}  {key}  {kind}  {rest}")


def _row(view: dict[str, Any]) -> tuple[str, ...]:
    state = f"trimmed before {view['known_from']}" if "known_from" in view else view["state"]
    contacts = ", ".join(f"{each['uri']} for {each['expires']} s" for each in view["contacts"])
    return view["number"], state, view["scscf"] or "-", contacts or "-"
