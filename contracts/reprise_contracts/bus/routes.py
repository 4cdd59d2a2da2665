"""Questions about where a number leads."""

from typing import Literal

from msgspec import Struct

from reprise_contracts.bus.question import Question
from reprise_contracts.subscriber import Subscriber


class Pointers(Struct, frozen=True, omit_defaults=True, tag="route.pointers.v1"):
    uris: tuple[str, ...] = ()  # the most wanted first. Nobody has checked their hosts.
    trouble: str = ""  # why a zone has not answered


class Translate(Question[Pointers], tag="route.translate.v1"):
    """The SIP URIs that ENUM has for a global number. Any edge answers, as those ask the DNS."""

    subject = "reprise.leg.translate"
    answer = Pointers

    number: str


class Way(Struct, frozen=True):
    """A request as a peer would get it."""

    peer: str
    uri: str
    number: str
    caller_id: str  # in From
    asserted: str  # in P-Asserted-Identity


class Course(Struct, frozen=True, tag="route.course.v1"):
    outcome: Literal[
        "subscriber", "group", "mrf", "peer", "emergency", "code", "refused", "nowhere"
    ]
    to: str  # the subscriber, the group's number, the number for a peer, or the emergency service
    why: tuple[str, ...]  # a sentence for each step
    rule: int | None = None  # that decided, counted from 1
    peers: tuple[Way, ...] = ()  # in the order in which they are tried
    members: tuple[str, ...] = ()


class Plot(Question[Course], tag="route.plot.v1"):
    """Where the I-CSCF would send a call. No SIP is sent."""

    subject = "reprise.route.plot"
    answer = Course

    uri: str
    user: Subscriber | None = None  # who dials; left out: one with no class and no public number
    peer: str = ""  # or else, from which the call comes in
