"""Subscribers and events as operators see them: times as dates, and nothing sealed."""

from typing import Any, Literal

import msgspec
from msgspec import Struct, structs

from reprise.runtime.base.clock import now
from reprise.runtime.log import Log
from reprise_contracts.bus import subjects
from reprise_contracts.bus.provisioning import Entry
from reprise_contracts.identity import uris_of
from reprise_contracts.log.aggregate import Record
from reprise_contracts.log.backup import Binding, read_backup
from reprise_contracts.log.catalogue import BY_IMSI, BY_USER, OWNED
from reprise_contracts.log.subscription import SUBSCRIPTIONS
from reprise_contracts.sip.headers import parse_address
from reprise_contracts.subscriber import Subscriber
from reprise_contracts.time import Millis, iso

_HIDDEN = (
    "order",
    "session",
    "probe",
    "credentials",
    "sealed",
    "generation",
    "path",
    "restoration",
)


class Contact(Struct, frozen=True, omit_defaults=True):
    uri: str
    expires: int  # seconds from now
    unreachable: str = ""  # why, if its edge has no way to it. A list does not ask.


class SubscriberView(Subscriber, frozen=True, kw_only=True, omit_defaults=False):
    """A subscriber, and where it is registered. `scheme` is the one in effect."""

    public_identities: list[str]
    state: Literal["registered", "restored", "unregistered"]
    scscf: str | None
    restoring_until: str | None
    contacts: list[Contact]
    emergency_contacts: list[Contact]


def subscriber_view(entry: Entry, domain: str) -> SubscriberView:
    subscriber, held, at = entry.subscriber, entry.registration, now()
    bindings = read_backup(held.backup if held else "").live(at)
    held = held if held and (held.outside or any(not b.emergency for b in bindings)) else None
    restored = bool(held and held.restoring_until)
    return SubscriberView(
        **structs.asdict(structs.replace(subscriber, scheme=entry.scheme)),
        public_identities=list(uris_of(subscriber.public_names, domain)),
        state="restored" if restored else "registered" if held else "unregistered",
        scscf=held.scscf if held else None,
        restoring_until=iso(held.restoring_until) if held and restored else None,
        contacts=[_contact(each, entry, at) for each in bindings if not each.emergency],
        emergency_contacts=[_contact(each, entry, at) for each in bindings if each.emergency],
    )


def _contact(binding: Binding, entry: Entry, at: Millis) -> Contact:
    uri, cause = parse_address(binding.contact).target, entry.unreachable.get(binding.path, "")
    return Contact(uri, (binding.expires_at - at) // 1000, cause)


async def history_subjects(log: Log, key: str) -> list[str]:
    """The subjects and wildcards under which the log has a subscriber's history."""
    wanted = [subjects.aggregate(each.kind, key) for each in BY_USER]
    wanted += [subjects.owned(each.kind, key) for each in OWNED]
    subscriber = (await log.load(SUBSCRIPTIONS, key)).state.subscriber
    if subscriber and subscriber.imsi:
        wanted += [subjects.aggregate(each.kind, subscriber.imsi) for each in BY_IMSI]
    return wanted


def event_views(sequence: int, record: Record[Any, Any]) -> list[dict[str, Any]]:
    head = {"sequence": sequence, "time": iso(record.at), "key": record.key}
    return [head | shown(msgspec.to_builtins(event)) for event in record.events]


def shown(fields: dict[str, Any]) -> dict[str, Any]:
    """For people: times as dates, the backup data as its contacts, and nothing sealed."""
    view: dict[str, Any] = {}
    for name, value in fields.items():
        if name == "backup":
            view["contacts"] = [each.contact for each in read_backup(value).live(0)]
        elif name.endswith(("_at", "until")) or name in ("at", "since"):
            view[name] = iso(value) if value else None
        elif name not in _HIDDEN:
            view[name] = _within(value)
    return view


def _within(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return list(map(_within, value))
    return shown(value) if isinstance(value, dict) else value
