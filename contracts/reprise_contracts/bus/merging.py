"""Merging calls: a conference takes a handset's end of a call, and the other end keeps its own."""

from typing import Literal

from msgspec import Struct

from reprise_contracts.bus.envelope import Party
from reprise_contracts.bus.question import Done, Question
from reprise_contracts.sip.dialog import Dialog
from reprise_contracts.time import Millis

REPEATED_S = 3  # so often the edges are told again, for the sake of one that has restarted
BELIEVED: Millis = 60_000


class MovedEnd(Question[Done], tag="merge.moved-end.v1"):
    """To every edge: what is sent to this end of a call now goes to a conference."""

    subject = "reprise.live.moved-end"
    answer = Done

    call_id: str
    tag: str
    side: Literal["caller", "callee"]
    focus: Party  # with the name and the device of the phone that it stands in for
    target: str  # the conference's URI
    ended: bool = False


class Taken(Struct, omit_defaults=True, tag="merge.taken.v1"):
    """With nothing set, this edge has no such call of that phone's."""

    dialog: Dialog | None = None  # as the conference is to go on with it
    moved: MovedEnd | None = None
    refusal: str = ""


class TakeEnd(Question[Taken], tag="merge.take-end.v1"):
    subject = "reprise.live.take-end"
    answer = Taken

    call_id: str
    tags: tuple[str, str]  # in either order, as handsets differ
    phone: Party  # that asks for it, and must be at that end
    worker: str  # of the MRF
    target: str
