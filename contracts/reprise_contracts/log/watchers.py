"""A user's reg event subscriptions (RFC 3680), and what they were told. An S-CSCF writes it."""

from typing import TypeAlias

from msgspec import Struct
from msgspec.structs import replace

from reprise_contracts.bus.envelope import Party
from reprise_contracts.log.aggregate import Aggregate, Event
from reprise_contracts.log.backup import Binding
from reprise_contracts.sip.message import Request
from reprise_contracts.time import Millis

_AFTERLIFE: Millis = 3600_000  # so that the last NOTIFY is still sent after an outage


class Watcher(Struct, frozen=True, omit_defaults=True):
    """The notifier's side of one dialog. Both counters are its own, so they outlive an S-CSCF."""

    id: str
    party: Party
    call_id: str
    local: str  # From in a NOTIFY
    remote: str
    target: str
    routes: tuple[str, ...]
    contact: str
    event: str
    expires_at: Millis
    sent: int = 0  # NOTIFYs so far: the next has this reginfo version, and a CSeq one higher
    owed: bool = True

    def notify(self, end: str, now: Millis) -> Request:
        """The next NOTIFY, with no body yet. `end` is why it is the last, if it is."""
        active = f"active;expires={max(1, (self.expires_at - now) // 1000)}"
        request = Request("NOTIFY", self.target)
        request.set("Route", *self.routes)
        request.add("Max-Forwards", 70)
        request.add("From", self.local)
        request.add("To", self.remote)
        request.add("Call-ID", self.call_id)
        request.add("CSeq", f"{self.sent + 1} NOTIFY")
        request.add("Contact", self.contact)
        request.add("Event", self.event)
        request.add("Subscription-State", f"terminated;reason={end}" if end else active)
        return request


class Told(Struct, frozen=True, omit_defaults=True):
    names: tuple[str, ...] = ()
    bindings: tuple[Binding, ...] = ()
    generation: int = 0
    version: int = 0  # of the HSS's data


class Watchers(Struct, frozen=True, omit_defaults=True, tag="watchers.v1"):
    watchers: tuple[Watcher, ...] = ()
    told: Told = Told()

    @property
    def due_at(self) -> Millis:
        if not self.watchers:
            return 0
        if any(watcher.owed for watcher in self.watchers):
            return 1
        ends = [watcher.expires_at for watcher in self.watchers]
        return min(ends + [binding.expires_at for binding in self.told.bindings])


class Subscribed(Event, frozen=True, tag="watchers.subscribed.v1"):
    watcher: Watcher


class Notified(Event, frozen=True, tag="watchers.notified.v1"):
    ids: tuple[str, ...]
    told: Told


class Unsubscribed(Event, frozen=True, tag="watchers.unsubscribed.v1"):
    id: str
    reason: str


WatchersEvent: TypeAlias = Subscribed | Notified | Unsubscribed


def evolve(state: Watchers, event: WatchersEvent) -> Watchers:
    match event:
        case Subscribed(watcher):
            others = tuple(each for each in state.watchers if each.id != watcher.id)
            return Watchers((*others, watcher), state.told)
        case Notified(ids, told):
            counted = (
                replace(each, sent=each.sent + 1, owed=False) if each.id in ids else each
                for each in state.watchers
            )
            return Watchers(tuple(counted), told)
        case Unsubscribed():
            others = tuple(each for each in state.watchers if each.id != event.id)
            return Watchers(others, state.told if others else Told())


WATCHERS: Aggregate[Watchers, WatchersEvent] = Aggregate(
    "watchers",
    Watchers(),
    WatchersEvent,
    evolve,
    due_at=lambda state: state.due_at,
    keep_until=lambda state: _AFTERLIFE + max((w.expires_at for w in state.watchers), default=0),
)
