"""Who has registered from one address or connection. The P-CSCF writes it."""

from typing import TypeAlias

from msgspec import Struct

from reprise_contracts.log.aggregate import Aggregate, Event
from reprise_contracts.sip.flow import Flow
from reprise_contracts.time import Millis

_AFTERLIFE: Millis = 60_000


class Caller(Struct, frozen=True, omit_defaults=True, gc=False):
    names: tuple[str, ...]  # the default first
    device: str
    path: str
    expires_at: Millis


class FlowState(Struct, frozen=True, omit_defaults=True, tag="flow.v1"):
    callers: tuple[Caller, ...] = ()
    needed_until: Millis = 0


class Claimed(Event, frozen=True, tag="flow.claimed.v1"):
    caller: Caller


class Released(Event, frozen=True, tag="flow.released.v1"):
    name: str
    device: str


FlowEvent: TypeAlias = Claimed | Released


def evolve(state: FlowState, event: FlowEvent) -> FlowState:
    def without(name: str, device: str) -> tuple[Caller, ...]:
        return tuple(c for c in state.callers if (c.names[0], c.device) != (name, device))

    match event:
        case Claimed(caller):
            callers = (caller, *without(caller.names[0], caller.device))
            return FlowState(callers, max(state.needed_until, caller.expires_at))
        case Released(name, device):
            return FlowState(without(name, device), state.needed_until)


def key_of(flow: Flow) -> str:
    return f"{flow.edge} {flow} {flow.connection}"


FLOWS: Aggregate[FlowState, FlowEvent] = Aggregate(
    "flow",
    FlowState(),
    FlowEvent,
    evolve,
    keep_until=lambda state: state.needed_until + _AFTERLIFE,
)
