"""Where a user is registered, with the S-CSCF's backup data. The HSS writes it."""

from typing import Literal, TypeAlias

from msgspec import Struct
from msgspec.structs import replace

from reprise_contracts.log.aggregate import Aggregate, Event
from reprise_contracts.log.subscription import TOMBSTONE_LIFE
from reprise_contracts.time import Millis

Ending: TypeAlias = Literal[
    "unregistered", "expired", "restoring_timer", "credentials_changed", "administrative"
]


class Registration(Struct, frozen=True, omit_defaults=True, tag="registration.v1"):
    scscf: str = ""
    epoch: int = 0  # one more with each change of S-CSCF
    generation: int = 0  # of the credentials that it was made with
    backup: str = ""
    expires_at: Millis = 0
    restoring_until: Millis = 0  # set while the user is restored
    erased_at: Millis = 0

    @property
    def ends_at(self) -> Millis:
        return min(self.expires_at, self.restoring_until or self.expires_at)

    def in_force(self, generation: int, now: Millis) -> bool:
        return now < self.ends_at and generation == self.generation


class Registered(Event, frozen=True, tag="registration.registered.v1"):
    scscf: str
    generation: int
    backup: str
    expires_at: Millis


class Restored(Event, frozen=True, tag="registration.restored.v1"):
    scscf: str
    until: Millis


class Deregistered(Event, frozen=True, tag="registration.deregistered.v1"):
    reason: Ending
    backup: str | None = None  # left out: it stays as it was


class Erased(Event, frozen=True, tag="registration.erased.v1"):
    at: Millis


RegistrationEvent: TypeAlias = Registered | Restored | Deregistered | Erased


def evolve(state: Registration, event: RegistrationEvent) -> Registration:
    match event:
        case Registered(scscf, generation, backup, expires_at):
            epoch = state.epoch + (scscf != state.scscf)
            return Registration(scscf, epoch, generation, backup, expires_at)
        case Restored(scscf, until):
            until = state.restoring_until or until  # a further failure does not reset the timer
            return replace(state, scscf=scscf, epoch=state.epoch + 1, restoring_until=until)
        case Deregistered(_, backup):
            return Registration(
                epoch=state.epoch, backup=state.backup if backup is None else backup
            )
        case Erased(at):
            return Registration(epoch=state.epoch, erased_at=at)


REGISTRATIONS: Aggregate[Registration, RegistrationEvent] = Aggregate(
    "registration",
    Registration(),
    RegistrationEvent,
    evolve,
    due_at=lambda state: state.ends_at,
    keep_until=lambda state: state.erased_at and state.erased_at + TOMBSTONE_LIFE,
)
