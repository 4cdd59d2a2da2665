"""What the emergency functions are asked."""

from msgspec import Struct

from reprise_contracts.bus.question import Done, Question
from reprise_contracts.sip.message import Request
from reprise_contracts.time import Millis


class Choice(Struct, frozen=True, omit_defaults=True):
    psap: str
    why: str  # for people: "its area holds 51.5000 -0.1200, and it takes sos.fire"
    local: bool = False  # it serves the caller's place, and is not just a last resort
    reference: str = ""  # the URL at which this PSAP, and no other, gets the latest location
    route: str = ""  # the URI that LoST gave, if `psap` names a peer that is to get it as Route


class Routing(Struct, frozen=True, omit_defaults=True, tag="emergency.routing.v1"):
    choices: tuple[Choice, ...]  # the best first, with the default among them
    location: str = ""  # for people; empty if none is known


class Locate(Question[Routing], tag="emergency.locate.v1"):
    subject = "reprise.emergency.locate"
    answer = Routing

    key: str  # of the call
    service: str  # "sos", "sos.fire" and so on
    request: Request


class Relocate(Question[Done], tag="emergency.relocate.v1"):
    """A later request of the caller's, which may hold a newer location."""

    subject = "reprise.emergency.relocate"
    answer = Done

    key: str
    request: Request
    at: Millis


class Bypassed(Question[Done], tag="emergency.bypassed.v1"):
    """For the record: an edge has routed a call by itself."""

    subject = "reprise.emergency.bypassed"
    answer = Done

    key: str
    service: str
    request: Request
    choice: Choice
    edge: str
    at: Millis


class Recency(Struct, frozen=True, tag="emergency.recency.v1"):
    recent: bool


class Callback(Question[Recency], tag="emergency.callback.v1"):
    """Whether this user has made an emergency call lately."""

    subject = "reprise.emergency.callback"
    answer = Recency

    name: str  # the user's default identity
