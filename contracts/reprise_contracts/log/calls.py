"""The calls in progress of a user who has a limit on them. MMTel writes it."""

from typing import TypeAlias

from msgspec import Struct

from reprise_contracts.bus.envelope import Branch
from reprise_contracts.log.aggregate import Aggregate, Event
from reprise_contracts.time import Millis

_AFTERLIFE: Millis = 600_000
_REMEMBERED = 16


class Lease(Struct, frozen=True, omit_defaults=True):
    id: str
    check_at: Millis  # when to ask the phone whether the call still exists
    ends_at: Millis  # at the latest
    probe: Branch | None = None  # that question, once the call has been answered


class Calls(Struct, frozen=True, omit_defaults=True, tag="calls.v1"):
    leases: tuple[Lease, ...] = ()
    over: tuple[str, ...] = ()  # the last calls: a late repeat of one must not take a lease

    def get(self, lease: str) -> Lease | None:
        return next((each for each in self.leases if each.id == lease), None)


class Leased(Event, frozen=True, tag="calls.leased.v1"):
    lease: Lease


class Freed(Event, frozen=True, tag="calls.freed.v1"):
    id: str
    reason: str


class Refused(Event, frozen=True, tag="calls.refused.v1"):
    id: str


CallsEvent: TypeAlias = Leased | Freed | Refused


def evolve(state: Calls, event: CallsEvent) -> Calls:
    match event:
        case Leased(lease):
            others = (each for each in state.leases if each.id != lease.id)
            return Calls((*others, lease), state.over)
        case Freed() | Refused():
            left = tuple(each for each in state.leases if each.id != event.id)
            return Calls(left, (*state.over, event.id)[-_REMEMBERED:])


CALLS: Aggregate[Calls, CallsEvent] = Aggregate(
    "calls",
    Calls(),
    CallsEvent,
    evolve,
    due_at=lambda state: min((lease.check_at for lease in state.leases), default=0),
    keep_until=lambda state: _AFTERLIFE + max((e.ends_at for e in state.leases), default=0),
)
