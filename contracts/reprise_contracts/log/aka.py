"""What AKA must remember: each SIM's sequence number (HSS) and the open challenges (S-CSCF)."""

from msgspec import Struct

from reprise_contracts.log.aggregate import Aggregate, Event
from reprise_contracts.time import Millis


class Sim(Struct, frozen=True, omit_defaults=True, tag="sim.v1"):
    """Keyed by IMSI. It outlives the subscriber, since the SIM's own counter does too."""

    sqn: int = 0  # the last that was used


class Advanced(Event, frozen=True, tag="sim.advanced.v1"):
    sqn: int
    resynchronised: bool = False


SIMS: Aggregate[Sim, Advanced] = Aggregate("sim", Sim(), Advanced, lambda _, event: Sim(event.sqn))


class Challenge(Struct, frozen=True, omit_defaults=True, tag="challenge.v1"):
    """Keyed by nonce."""

    sealed: str = ""
    expires_at: Millis = 0


class Issued(Event, frozen=True, tag="challenge.issued.v1"):
    sealed: str
    expires_at: Millis


CHALLENGES: Aggregate[Challenge, Issued] = Aggregate(
    "challenge",
    Challenge(),
    Issued,
    lambda _, event: Challenge(event.sealed, event.expires_at),
    keep_until=lambda state: state.expires_at,
)
