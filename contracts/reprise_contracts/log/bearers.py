"""The policy sessions of one side of a call, or of a registration. The policy service writes it."""

from msgspec import Struct

from reprise_contracts.bus.envelope import Anchor, Party
from reprise_contracts.log.aggregate import Aggregate, Event
from reprise_contracts.policy.service import Service
from reprise_contracts.sip.dialog import Dialog
from reprise_contracts.time import Millis


class Grant(Struct, frozen=True, omit_defaults=True):
    """A session that a PCRF or a PCF has, or may have."""

    server: str
    handle: str  # its Session-Id, or its URL
    of: str = ""  # a hash of the service that it was last given; empty if that is not known


class Call(Struct, omit_defaults=True):
    """One dialog of the phone's."""

    far: Party
    to_phone: Dialog  # as the far end would write a request, and the next the other way
    to_far: Dialog
    service: Service | None = None
    offer: bytes = b""  # that came in a response, and has no answer yet


class Phone(Struct, omit_defaults=True):
    party: Party
    calls: dict[str, Call] = {}  # by the callee's tag; several only before the answer
    wanted: Service | None = None  # None: it is to have no session
    grants: list[Grant] = []  # the last is in use, and any others are to be ended
    asked: bool = False  # so a server may have a session that no grant tells of
    refused: str = ""  # a hash of the service that a server would not give
    aborted: bool = False


class Bearers(Struct, omit_defaults=True, tag="bearers.v1"):
    phones: dict[str, Phone] = {}
    anchors: tuple[Anchor, ...] = ()  # in the order in which a request of the phone's meets them
    answered: bool = False
    ended: bool = False
    registered_at: Millis = 0
    check_at: Millis = 0  # when the phone is next asked whether it still has the call
    ends_at: Millis = 0
    retry_at: Millis = 0  # while the servers do not have what is wanted
    kept_until: Millis = 0


class Changed(Event, frozen=True, tag="bearers.changed.v1"):
    why: str
    bearers: Bearers


def _due_at(state: Bearers) -> Millis:
    return min(filter(None, (state.check_at, state.ends_at, state.retry_at)), default=0)


BEARERS: Aggregate[Bearers, Changed] = Aggregate(
    "bearers",
    Bearers(),
    Changed,
    lambda _, event: event.bearers,
    due_at=_due_at,
    keep_until=lambda state: state.kept_until,
)
