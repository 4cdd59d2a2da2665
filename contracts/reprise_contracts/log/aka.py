"""What AKA must remember: each SIM's sequence number (HSS) and the open challenges (S-CSCF)."""

from msgspec import Struct

from reprise_contracts.log.aggregate import Aggregate, Event
from reprise_contracts.time import Millis

SQN_STEP = 32  # the low five bits of SQN are an index, and the rest is the counter
NETWORK = "network"  # the key of the one `Leaps`


class Leaps(Struct, frozen=True, omit_defaults=True, tag="leaps.v1"):
    """How far restores from backups have moved every SIM's sequence number on.

    It is one number for the network, as a backup cannot know of the SIMs that were added later.
    """

    total: int = 0

    def after(self, age: Millis) -> int:
        """The total once a backup of this age is restored: a step more for each millisecond."""
        return self.total + age * SQN_STEP


class Leapt(Event, frozen=True, tag="leaps.leapt.v1"):
    total: int
    backup_taken_at: Millis


LEAPS: Aggregate[Leaps, Leapt] = Aggregate(
    "leaps", Leaps(), Leapt, lambda _, event: Leaps(event.total)
)


class Sim(Struct, frozen=True, omit_defaults=True, tag="sim.v1"):
    """Keyed by IMSI. It outlives the subscriber, since the SIM's own counter does too."""

    sqn: int = 0  # the last that was used
    leapt: int = 0  # the total of the leaps then

    def last(self, leaps: Leaps) -> int:
        """The highest that may have been used."""
        return self.sqn + max(0, leaps.total - self.leapt)


class Advanced(Event, frozen=True, tag="sim.advanced.v1"):
    sqn: int
    resynchronised: bool = False
    leapt: int = 0


SIMS: Aggregate[Sim, Advanced] = Aggregate(
    "sim", Sim(), Advanced, lambda _, event: Sim(event.sqn, event.leapt)
)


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
