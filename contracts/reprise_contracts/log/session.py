"""An anchored emergency call. The EATF writes it, one aggregate a call, by IMEI."""

from typing import Literal, TypeAlias

from msgspec import Struct

from reprise_contracts.bus.envelope import Anchor, Party
from reprise_contracts.log.aggregate import Aggregate, Event
from reprise_contracts.sip.dialog import Dialog
from reprise_contracts.time import Millis

Access: TypeAlias = Literal["phone", "msc"]
EarlyMedia: TypeAlias = Literal["none", "movable", "moving", "moved", "refused"]
"""How far the media of a call that still rings has got on its way to the MSC, by UPDATE."""


class Leg(Struct, omit_defaults=True):
    """Our dialog with one far end."""

    party: Party
    dialog: Dialog
    sent: bytes = b""  # the last SDP, each way
    received: bytes = b""
    offset: int = 0  # from the CSeq of its requests to the one that the PSAP sees
    invite_offset: int = 0  # as it was for its last INVITE, which ACK and RAck refer to
    gone: bool = False


class Session(Struct, omit_defaults=True, tag="session.v1"):
    psap: Leg | None = None
    phone: Leg | None = None
    msc: Leg | None = None
    serving: Access = "phone"  # the leg that has the call
    spoke: Access | None = "phone"  # whose request the PSAP saw last; None: one of our own
    answered: bool = False
    ended: bool = False
    spliced: bool = False  # the PSAP has had SDP from more than one far end
    tries: int = 0  # of the handover under way
    undone: int = 0  # the CSeq of the last one that the PSAP accepted too late
    waiting: tuple[str, str] | None = None  # edge and transaction of one that awaits the answer
    record: tuple[Anchor, ...] = ()  # the other anchors of the call
    began_at: Millis = 0
    due_at: Millis = 0  # for releasing the old leg or, if no leg has the call, the PSAP's
    kept_until: Millis = 0
    early_media: EarlyMedia = "none"


class Progressed(Event, frozen=True, tag="session.progressed.v1"):
    why: str
    session: Session


SESSIONS: Aggregate[Session, Progressed] = Aggregate(
    "session",
    Session(),
    Progressed,
    lambda _, event: event.session,
    due_at=lambda state: state.due_at,
    keep_until=lambda state: state.kept_until,
)
