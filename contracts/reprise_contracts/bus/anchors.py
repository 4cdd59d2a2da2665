"""For a function that has anchored a call: each message of it, as it passes the edge."""

from typing import Literal, TypeAlias

from msgspec import Struct

from reprise_contracts.bus.envelope import Anchor, Branch, Kind, Party
from reprise_contracts.bus.question import Question
from reprise_contracts.media.nat import sdp_in
from reprise_contracts.sip.message import Request, Response
from reprise_contracts.time import Millis

Interest: TypeAlias = Literal["waits", "told", "none"]
"""Whether a message waits for an anchor's function, or that is only told of it, or neither."""

_NEGOTIATING = ("INVITE", "ACK", "PRACK", "UPDATE")


class Passage(Struct, omit_defaults=True, tag="anchor.passage.v1"):
    """What becomes of the message. With nothing set, it goes on as it is."""

    why: str = "seen"
    detail: str = ""
    branch: Branch | None = None  # send this in place of the request
    response: Response | None = None  # send this in place of the response, or in answer
    # A failure in place of a provisional response ends the request, and cancels its branches.
    absorb: bool = False  # send nothing in its place; of a CANCEL, leave the branches ringing


class Passing(Question[Passage], tag="anchor.passing.v1"):
    """The message is `response` if there is one, and else `request`."""

    subject = "reprise.anchor"
    answer = Passage

    transaction: str  # the edge's id of it
    at: Millis
    anchors: tuple[Anchor, ...]  # all that the call has
    request: Request
    sender: Party  # of the request
    receiver: Party | None  # None: no branch has answered
    response: Response | None = None
    key: str = ""  # of the anchor that is being shown it
    offer: bytes = b""  # the SDP that the receiver was sent, if that is not the request's own


def kinds_of(passing: Passing) -> Kind:
    request, response = passing.request, passing.response
    if response is None:
        kinds = Kind.REQUEST | Kind.BYE if request.method == "BYE" else Kind.REQUEST
    elif not response.is_final:
        kinds = Kind.PROVISIONAL
    elif request.method == "INVITE" and not request.in_dialog:
        kinds = Kind.FINAL | (Kind.ANSWER if response.is_success else Kind.FAILURE)
    else:
        kinds = Kind.FINAL
    accepted = response is None or response.status < 300
    negotiates = accepted and request.method in _NEGOTIATING and sdp_in(response or request)
    return kinds | Kind.SDP if negotiates else kinds


def interest_of(anchor: Anchor, passing: Passing) -> Interest:
    if anchor.holds or anchor.told:
        kinds = kinds_of(passing)
        return "waits" if kinds & anchor.holds else "told" if kinds & anchor.told else "none"
    if anchor.waits:
        return "waits"
    return "told" if passing.response is None or passing.response.is_final else "none"
