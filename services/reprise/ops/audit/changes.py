"""Who changed which subscriber or operator, when, and by which way."""

from datetime import datetime
from typing import Any, Literal, TypeAlias

import msgspec
from msgspec import Struct
from msgspec.structs import replace

from reprise.ops.audit.search import Search, latest
from reprise.runtime.log import Log, decode
from reprise.runtime.log.streams import Stored
from reprise_contracts.author import UNKNOWN
from reprise_contracts.bus import subjects
from reprise_contracts.log import operator as logins
from reprise_contracts.log.aggregate import Record
from reprise_contracts.log.history import View, event_views
from reprise_contracts.log.operator import OPERATORS
from reprise_contracts.log.removal import REMOVALS, Noted
from reprise_contracts.log.subscription import SUBSCRIPTIONS, Provisioned
from reprise_contracts.subscriber import Subscriber
from reprise_contracts.time import Millis, iso

What: TypeAlias = Literal["added", "changed", "removed"]

_PROVISIONED = Provisioned.__struct_config__.tag
_DEFAULTS = Subscriber().by_column()
_DOCUMENTS = ("criteria", "simservs")  # too long for a row
_PLANNING: Millis = 12_000  # the most between a subscriber's `since` and its first record


class Field(Struct, frozen=True, omit_defaults=True):
    """A secret has no values, nor has a document. `was` is lacking if it is no longer known."""

    name: str
    was: Any = None
    now: Any = None


class Change(Struct, frozen=True):
    time: str
    number: str  # the subscriber's, at that time
    what: What
    fields: list[Field]
    by: str | None
    way: str
    operator: str = ""  # in place of `number`, for a change to an operator


async def changes(
    log: Log, search: Search, author: str, before: int, limit: int
) -> tuple[list[Change], int | None]:
    """The latest first. Old ones that were written again, at a later place, may come too early."""
    author = author.strip().casefold()

    def is_wanted(view: View, names: tuple[str, ...]) -> bool:
        is_theirs = author in f"{view.get('by') or ''} {view.get('way', UNKNOWN)}".casefold()
        names = (*names, subjects.owner_in(view["key"]))
        return is_theirs and search.has_time(view["time"]) and search.has_name(names)

    async def rows_in(stored: Stored, record: Record[Any, Any]) -> list[Change]:
        event = record.events[-1]
        if isinstance(event, Noted):
            (view,) = event_views(stored.sequence, record)
            return [_row(view, "removed", [])] if is_wanted(view, ()) else []
        if isinstance(event, logins.Change):
            view = event_views(stored.sequence, record)[-1]
            return [_of_operator(view, record.events)] if is_wanted(view, ()) else []
        if not isinstance(event, Provisioned):
            return []
        views = [e for e in event_views(stored.sequence, record) if e["type"] == _PROVISIONED]
        names = (*event.subscriber.names, *(each["key"] for each in views))
        wanted = [at for at, view in enumerate(views) if is_wanted(view, names)]
        if not wanted or not await _is_still_theirs(log, record.key, event):
            return []
        earlier = [None if event.former else await _previous(log, stored, record), *views]
        rows = (_change(earlier[at], views[at]) for at in reversed(wanted))
        return list(filter(None, rows))

    kinds = (SUBSCRIPTIONS, REMOVALS, OPERATORS)
    rows, rest = await latest(
        log.streams, kinds, rows_in, since=search.since, before=before, limit=limit
    )
    return sorted(rows, key=lambda row: row.time, reverse=True), rest


async def _is_still_theirs(log: Log, key: str, event: Provisioned) -> bool:
    """Else the record is about to be erased, or has gone along to another number."""
    held = (await log.load(SUBSCRIPTIONS, key)).state
    return held.subscriber is not None and held.since == event.since


async def _previous(log: Log, of: Stored, record: Record[Any, Any]) -> View | None:
    """An empty view if there was no such subscriber before, and None if that is not known."""
    previous = record.previous
    if previous and record.copied:  # it names the original, which a rotation has overwritten
        held = [each.sequence async for each in log.read(of.subject)]
        previous = max((each for each in held if each < of.sequence), default=previous)
    if previous and (stored := await log.streams.get(seq=previous)).sequence:
        view = event_views(stored.sequence, decode(SUBSCRIPTIONS, stored))[-1]
        return view if view["type"] == _PROVISIONED else {}
    return None if record.previous else {}


def _change(before: View | None, view: View) -> Change | None:
    now = _columns(view)
    was = _columns(before) if before else {}
    # Only our own HSS names what has changed, and an older one did not.
    names = view.get("changed") or [name for name in was if was[name] != now[name]]
    if names:
        fields = [
            Field(name) if name in _DOCUMENTS else Field(name, was.get(name), now.get(name))
            for name in names
        ]
        return _row(view, "changed", fields)
    if before == {} or (before is None and _is_first(view)):
        return _row(view, "added", [])
    if view["way"] == UNKNOWN:
        return _row(view, "changed", [Field("credentials")] if before else [])
    return None  # it was only sealed anew


def _of_operator(view: View, events: list[logins.Change]) -> Change:
    what: What = "changed"
    fields = []
    for event in events:
        match event:
            case logins.Added(role=role):
                what = "added"
                fields.append(Field("role", now=role))
            case logins.RoleSet(role):
                fields.append(Field("role", now=role))
            case logins.PasswordSet():
                fields.append(Field("password"))
            case logins.TokenSet():
                fields.append(Field("token"))
            case logins.Removed():
                what = "removed"
    return replace(_row(view, what, fields), number="", operator=view["key"])


def _is_first(view: View) -> bool:
    since = view.get("since") or ""
    return bool(since) and view["time"] < iso(_millis(since) + _PLANNING)


def _millis(time: str) -> Millis:
    return int(datetime.fromisoformat(time).timestamp() * 1000)


def _columns(view: View) -> View:
    columns: View = msgspec.json.decode(msgspec.json.encode(_DEFAULTS | view["subscriber"]))
    return columns


def _row(view: View, what: What, fields: list[Field]) -> Change:
    number = subjects.owner_in(view["key"])
    return Change(view["time"], number, what, fields, view.get("by"), view.get("way", UNKNOWN))
