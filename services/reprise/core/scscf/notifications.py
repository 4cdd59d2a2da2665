"""What a user's reg event subscribers must be told (RFC 3680 §4.7, TS 24.229 §5.4.2.1.2).

It follows from what they were last told and what the HSS holds now, whatever caused the change.
"""

from msgspec.structs import replace

from reprise.core.scscf.users import ServedUser
from reprise_contracts.bus.envelope import Branch
from reprise_contracts.identity import sip_uri, uris_of
from reprise_contracts.log.backup import Binding
from reprise_contracts.log.watchers import (
    Notified,
    Told,
    Unsubscribed,
    Watcher,
    Watchers,
    WatchersEvent,
)
from reprise_contracts.sip import reginfo
from reprise_contracts.sip.gruu import Gruus
from reprise_contracts.sip.headers import parse_address
from reprise_contracts.time import Millis

# Why a subscription ends (RFC 6665 §4.1.3), from why its phone's contact did.
_REASONS = {"rejected": "rejected", "deactivated": "deactivated"}


def decide(
    state: Watchers, user: ServedUser | None, domain: str, now: Millis, gruus: Gruus | None = None
) -> tuple[list[WatchersEvent], list[Branch]]:
    """`user` is None if the subscriber has been removed."""
    was = state.told
    if user and user.version < was.version:
        return [], []
    # Whoever subscribed with credentials that have since changed learns nothing more.
    if user and was.generation in (0, user.generation):
        told = Told(
            user.profile.public_names, tuple(user.bindings(now)), user.generation, user.version
        )
    else:
        told = Told(was.names, (), was.generation, was.version)
    changed = (told.names, told.bindings) != (was.names, was.bindings)
    contacts = _contacts(was, told, user, now)
    if gruus:
        bound = {each.device: each for each in told.bindings if each.gruus_since}
        contacts = [
            _with_gruus(c, bound.get(c.device), told.names, domain, gruus) for c in contacts
        ]
    events = {contact.device: contact.event for contact in contacts}

    due, ends, branches = [], [], []
    for watcher in state.watchers:
        reason = _end_of(watcher, told, events, now)
        if changed or watcher.owed or reason:
            body = reginfo.render(watcher.sent, uris_of(told.names, domain), contacts)
            notify = watcher.notify(reason, now)
            notify.set_body(reginfo.CONTENT_TYPE, body)
            branches.append(Branch(notify, watcher.party))
            due.append(watcher.id)
        if reason:
            ends.append(Unsubscribed(watcher.id, reason))
    return [Notified(tuple(due), told), *ends] if due else [], branches


def _with_gruus(
    contact: reginfo.Contact,
    binding: Binding | None,
    names: tuple[str, ...],
    domain: str,
    gruus: Gruus,
) -> reginfo.Contact:
    if not binding:
        return contact
    pairs = {
        sip_uri(name, domain): (
            gruus.public(binding, name, domain),
            gruus.temporary(binding, name, domain),
        )
        for name in names
    }
    return replace(contact, gruus=pairs, first_cseq=binding.gruus_since - 1)


def _contacts(was: Told, told: Told, user: ServedUser | None, now: Millis) -> list[reginfo.Contact]:
    before = {binding.device: binding for binding in was.bindings}
    contacts = []
    for binding in told.bindings:
        event = "registered" if before.pop(binding.device, binding) == binding else "refreshed"
        left_s = (binding.expires_at - now) // 1000
        contacts.append(
            reginfo.Contact(binding.device, parse_address(binding.contact), event, left_s)
        )
    for gone in before.values():
        event = _why_gone(gone, was, user, now)
        contacts.append(reginfo.Contact(gone.device, parse_address(gone.contact), event))
    return contacts


def _why_gone(binding: Binding, was: Told, user: ServedUser | None, now: Millis) -> str:
    if user is None:
        return "rejected"  # do not register again
    if binding.expires_at <= now:
        return "expired"
    # If the backup data still has it, then the network ended it, and not a REGISTER.
    voided = any(each.device == binding.device for each in user.backup.live(now))
    return "deactivated" if voided or user.generation != was.generation else "unregistered"


def _end_of(watcher: Watcher, told: Told, events: dict[str, str], now: Millis) -> str:
    """A subscription lasts no longer than the registration of the phone that made it."""
    device = watcher.party.device
    if not any(binding.device == device for binding in told.bindings):
        return _REASONS.get(events.get(device, ""), "noresource")
    return "timeout" if watcher.expires_at <= now else ""
