"""Who removed a subscriber. All else about it is erased, so this has an aggregate of its own."""

from msgspec import Struct

from reprise_contracts.log.aggregate import Aggregate, Event
from reprise_contracts.time import Millis


class Removal(Struct, frozen=True, omit_defaults=True, tag="removal.v1"):
    kept_until: Millis = 0


class Noted(Event, frozen=True, tag="removal.noted.v1"):
    """The number is the owner in the key, and the author is the record's."""

    kept_until: Millis


REMOVALS: Aggregate[Removal, Noted] = Aggregate(
    "removal",
    Removal(),
    Noted,
    lambda _, event: Removal(event.kept_until),
    keep_until=lambda state: state.kept_until,
)
