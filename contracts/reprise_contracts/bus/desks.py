"""Where the phones of a control room are. Every edge keeps this, to ring them with no help."""

from msgspec import Struct

from reprise_contracts.bus.envelope import Party
from reprise_contracts.bus.question import Done, Question
from reprise_contracts.time import Millis


class Desk(Struct, frozen=True, omit_defaults=True, gc=False):
    """A registered phone."""

    party: Party
    uri: str  # its contact
    at: Millis  # when it last registered
    expires_at: Millis
    takes_pidf: bool = False


class Seat(Struct, frozen=True, gc=False):
    """A subscriber's phones."""

    names: tuple[str, ...]  # the default first
    desks: tuple[Desk, ...]


class Seats(Struct, frozen=True, tag="emergency.seats.v1"):
    seats: tuple[Seat, ...]


class FindSeats(Question[Seats], tag="emergency.find-seats.v1"):
    """What the log has of these subscribers. A name that is nobody's is left out."""

    subject = "reprise.emergency.find-seats"
    answer = Seats

    names: tuple[str, ...]


class Seated(Question[Done], tag="leg.seated.v1"):
    """From one edge to the others: a member's REGISTER has had its 200."""

    subject = "reprise.leg.seated"
    answer = Done

    seat: Seat  # with the phones that it has registered
    devices: tuple[str, ...]  # all that the subscriber now has
    at: Millis  # when it arrived; of a phone that has registered since, it says nothing
