"""Between edges: the one that holds a transaction has another send a branch of it."""

from reprise_contracts.bus.envelope import Branch
from reprise_contracts.bus.question import Done, Question
from reprise_contracts.sip.message import Response


class SendLeg(Question[Done], tag="leg.send.v1"):
    subject = "reprise.leg.send"
    answer = Done

    id: str
    origin: str  # the edge that waits for the responses
    branch: Branch
    token: str  # for Record-Route; empty for none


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
