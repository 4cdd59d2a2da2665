"""Orders to an edge: to start a request for a function, or send a branch for another edge."""

from msgspec import Struct

from reprise_contracts.bus.envelope import Anchor, Branch, Party, Watch
from reprise_contracts.bus.question import Done, Question
from reprise_contracts.sip.flow import Flow
from reprise_contracts.sip.message import Response

TIMED_OUT = "SIP;cause=408"  # the reason for cancelling a leg that has been given up
EDGE_AWAY = "Edge Away"  # the phrase of a 430 for a flow whose edge has not taken the order
# The phrases of what the edge answers in a peer's place, and the trail's code for each.
NOT_LET_IN, PEER_DOWN, PEER_FULL = "Trunk Not Authorised", "Trunk Down", "Trunk Full"
WHY_NO_PEER = {NOT_LET_IN: "peer_credentials", PEER_DOWN: "peer_down", PEER_FULL: "peer_full"}


class Originate(Question[Done], tag="leg.originate.v1"):
    """A request of a function's own. It sees the final response if one of `watches` asks for it."""

    subject = "reprise.leg.originate"
    answer = Done

    label: str  # an order with the label of a recent one is a repeat
    branch: Branch
    watches: tuple[Watch, ...] = ()
    anchors: tuple[Anchor, ...] = ()
    emergency: str = ""  # its service, if it is an emergency call: then the party is the caller
    current: bool = False  # its flow is the phone's latest, though the edge may not know that yet
    sender: Party | None = None  # in whose name it is sent; then the anchors see it, as theirs


class Heard(Struct, tag="leg.heard.v1"):
    status: int


class Enquire(Question[Heard], tag="leg.enquire.v1"):
    """Send a request that changes nothing, and answer with its final status."""

    subject = "reprise.leg.enquire"
    answer = Heard

    branch: Branch


class Reached(Struct, tag="leg.reached.v1"):
    obstacle: str = ""


class Reach(Question[Reached], tag="leg.reach.v1"):
    """Whether the edge still has a way to a phone. Nothing is sent to it."""

    subject = "reprise.leg.reach"
    answer = Reached

    flow: Flow


class Busy(Struct, tag="leg.busy.v1"):
    open: int  # requests that wait for a decision, REGISTERs aside


class HowBusy(Question[Busy], tag="leg.how-busy.v1"):
    """Asked by one who has much to send, and can wait."""

    subject = "reprise.leg.how-busy"
    answer = Busy


class SendLeg(Question[Done], tag="leg.send.v1"):
    subject = "reprise.leg.send"
    answer = Done

    id: str
    origin: str  # the edge that waits for the responses
    branch: Branch
    token: str  # for Record-Route; empty for none
    vital: bool = False  # an emergency depends on it, so the state of a peer does not stop it


class CancelLeg(Question[Done], tag="leg.cancel.v1"):
    subject = "reprise.leg.cancel"
    answer = Done

    id: str
    reason: str


class LegResponse(Question[Done], tag="leg.response.v1"):
    subject = "reprise.leg.response"
    answer = Done

    id: str
    serial: int  # tells a repeat of this event from the far end's own retransmission
    response: Response


class ChannelsInUse(Question[Done], tag="leg.channels.v1"):
    """How many calls an edge has with each peer that has a limit."""

    subject = "reprise.leg.channels"
    answer = Done

    edge: str
    by_peer: dict[str, int]


class Claim(Struct, omit_defaults=True, tag="leg.claim.v1"):
    """Ten times a second, from the process that has the floating address of an edge."""

    epoch: int  # of two that claim it, the one with the later epoch has it
    serial: int = 0  # one more with each that has `changes`
    changes: str = ""  # to its IPsec associations, sealed


class Behind(Struct, tag="leg.behind.v1"):
    """A standby has missed changes, and wants all the associations again."""
