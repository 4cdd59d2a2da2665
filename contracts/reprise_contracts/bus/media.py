"""Relaying a call's media. The P-CSCF begins it; the rest reaches the service by an anchor."""

from typing import Self

from msgspec import Struct

from reprise_contracts.bus.anchors import Interest, Passing, interest_of
from reprise_contracts.bus.envelope import Anchor, Kind, Party
from reprise_contracts.bus.question import Question
from reprise_contracts.sealing import short_hash
from reprise_contracts.sip.message import Request

MEDIA = "media"
ANY_CALLEE = "any"
"""The leg that is opened before the callee is known. It serves whoever has none of their own."""


class RelayedCall(Struct, frozen=True):
    """All that is known of a relayed call. Written out, it is the key of its anchor.

    Each leg is a session of its own in the relay, so a fork's phones cannot disturb each other.
    """

    relay: str  # a hash of its control address
    id: str  # of the INVITE's transaction
    caller: str  # a hash of the caller's tag
    offered_in: str  # the INVITE's CSeq number, or empty if it had no offer
    legs: tuple[str, ...] = ()
    transcoded: tuple[str, ...] = ()  # the legs whose first offer had codecs added

    @classmethod
    def from_key(cls, key: str) -> Self:
        relay, id, caller, offered_in, *rest = key.split(" ")
        legs = tuple(each for each in rest if each[:1] != "+")
        transcoded = tuple(each[1:] for each in rest if each[:1] == "+")
        return cls(relay, id, caller, offered_in, legs, transcoded)

    @property
    def key(self) -> str:
        marks = (f"+{leg}" for leg in self.transcoded)
        return " ".join([self.relay, self.id, self.caller, self.offered_in, *self.legs, *marks])


class Relayed(Struct, omit_defaults=True, tag="media.relayed.v1"):
    key: str  # of the anchor; empty if no relay took the call
    detail: str  # where it is relayed, or why not
    offers: list[bytes] = []  # the SDP for each leg, if the INVITE has any


class OpenLegs(Question[Relayed], tag="media.open-legs.v1"):
    subject = "reprise.media.open-legs"
    answer = Relayed

    transaction: str
    invite: Request  # with the SDP as its sender wrote it
    sender: Party
    legs: tuple[str, ...]
    key: str = ""  # of the call's anchor, if it has legs already
    browsers: tuple[str, ...] = ()  # those of the legs that lead to one
    refused: bool = False  # the callee has taken none of the sender's codecs


def leg_of(phone: Party) -> str:
    """It stays the same when the phone moves to another flow."""
    return short_hash(f"{phone.name} {phone.device}", 4)


def anchor_for(key: str) -> Anchor:
    """Only SDP and the answer to a call wait for the media service. It is told of the end."""
    return Anchor(MEDIA, key, holds=int(Kind.SDP | Kind.ANSWER), told=int(Kind.FAILURE | Kind.BYE))


def interest(passing: Passing) -> Interest:
    return interest_of(anchor_for(passing.key), passing)
