"""What can happen to a request, and what the proxy must then do in the world."""

from typing import TypeAlias

from msgspec import Struct

from reprise.gateways.edge.proxy.machine.context import Leg, PendingDecision, Showing
from reprise_contracts.bus.anchors import Passage
from reprise_contracts.bus.envelope import (
    Anchor,
    Branch,
    Member,
    Outcome,
    Party,
    Returned,
    Stalled,
    Step,
    TargetSet,
    Watch,
)
from reprise_contracts.sip.message import Request, Response
from reprise_contracts.time import Millis

# Inputs


class Route(Struct):
    """The request is for the functions."""

    first: Watch
    patience: Millis = 0  # if not the context's


class Proceed(Struct):
    """Where it goes is known: from a token, or from the function whose request it is."""

    branch: Branch


class TurnAway(Struct):
    response: Response
    why: str
    detail: str


class Decided(Struct):
    outcome: Outcome


class Resolved(Struct):
    """The answer to `Resolve`."""

    targets: TargetSet


class Responded(Struct):
    leg: int
    response: Response
    responder: Party | None = None  # of a leg that has entered routing again
    anchors: tuple[Anchor, ...] = ()  # all that the call has by way of such a leg


class Cancelled(Struct):
    request: Request


class Shown(Struct):
    passage: Passage
    steps: list[Step] = []


class Resumed(Struct):
    """Another process has taken the context over. Its last effects may not have been done."""


class Tick(Struct):
    least_pause: Millis = 0  # between two attempts, so that repeats do not feed an overload


Input: TypeAlias = (
    Route
    | Proceed
    | TurnAway
    | Decided
    | Stalled
    | Resolved
    | Returned
    | Responded
    | Cancelled
    | Shown
    | Tick
    | Resumed
)

# Effects


class Ask(Struct):
    """Make one attempt."""

    pending: PendingDecision


class Learn(Struct):
    """This outcome counts. Take from it what the edge keeps for itself."""

    outcome: Outcome
    took: Millis | None  # None: the edge made it


class FailOpen(Struct):
    """Route an emergency call here, and answer with `Decided`."""

    pending: PendingDecision
    cause: str


class Resolve(Struct):
    """Put addresses in place of host names, and answer with `Resolved`."""

    targets: TargetSet


class Send(Struct):
    leg: Leg
    request: Request


class Reenter(Struct):
    """Route this as a request of its own, whose responses are the leg's."""

    leg: Leg
    request: Request
    member: Member
    breadth: int
    announces: bool = False


class CancelLeg(Struct):
    leg: int
    reason: str


class Show(Struct):
    """Show it to the anchors, and answer with `Shown`."""

    showing: Showing


class Respond(Struct):
    response: Response
    leg: Leg | None = None
    late: bool = False  # a further 2xx, after the final response (RFC 3261 §16.7 step 5)


Effect: TypeAlias = Ask | Learn | FailOpen | Resolve | Send | Reenter | CancelLeg | Show | Respond
