"""Subscribers and events as operators see them: times as dates, and nothing sealed."""

from itertools import pairwise
from typing import Any, Literal

from msgspec import Struct, structs

from reprise.runtime.base.clock import now
from reprise.runtime.log import Log, decode
from reprise_contracts.bus import subjects
from reprise_contracts.bus.provisioning import Entry
from reprise_contracts.identity import uris_of
from reprise_contracts.log.aggregate import Record
from reprise_contracts.log.backup import Binding, read_backup
from reprise_contracts.log.catalogue import BY_IMSI, BY_USER, OWNED
from reprise_contracts.log.history import event_views as event_views
from reprise_contracts.log.history import shown as shown
from reprise_contracts.log.registration import REGISTRATIONS
from reprise_contracts.log.subscription import SUBSCRIPTIONS, Provisioned
from reprise_contracts.sip.headers import parse_address
from reprise_contracts.subscriber import Scheme, Subscriber
from reprise_contracts.time import Millis, iso


class Contact(Struct, frozen=True, omit_defaults=True):
    uri: str
    expires: int  # seconds from now
    unreachable: str = ""  # why, if its edge has no way to it. A list does not ask.


class SubscriberView(Subscriber, frozen=True, kw_only=True, omit_defaults=False):
    """A subscriber, and where it is registered. `scheme` is the one in effect."""

    schemes: list[Scheme]  # all by which it can register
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
        schemes=list(entry.schemes or (entry.scheme,)),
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


class History(Struct):
    """Where the log has a subscriber's events, under its number and under those that it had."""

    subjects: list[str]
    former: dict[str, tuple[str, str]]  # from when to when it had each
    since: Millis = 0  # when it was given its present number

    def has(self, kind: str, record: Record[Any, Any]) -> bool:
        """What a number has from other times is another holder's."""
        if kind in (SUBSCRIPTIONS.kind, REGISTRATIONS.kind):
            return record.at >= self.since
        span = self.former.get(subjects.owner_in(record.key))
        return not span or span[0] <= iso(record.at) <= span[1]


async def history_of(log: Log, key: str) -> History:
    wanted, former = await history_subjects(log, key), dict[str, tuple[str, str]]()
    async for stored in log.read(subjects.aggregate(SUBSCRIPTIONS.kind, key)):
        changes = [
            view
            for view in event_views(stored.sequence, decode(SUBSCRIPTIONS, stored))
            if view["type"] == Provisioned.__struct_config__.tag
        ]
        for view, after in pairwise(changes):
            if view["key"] not in (key, after["key"], view["subscriber"].get("imsi")):
                former[view["key"]] = view.get("since") or "", after["time"]
    wanted += [subjects.owned(each.kind, name) for name in former for each in OWNED]
    return History(wanted, former, (await log.load(SUBSCRIPTIONS, key)).state.since)
