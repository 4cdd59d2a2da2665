"""An S-CSCF's failures, for the acknowledgement timer. The I-CSCF writes them."""

from msgspec import Struct

from reprise_contracts.log.aggregate import Aggregate, Event
from reprise_contracts.time import Millis


class Failure(Struct, frozen=True, omit_defaults=True, tag="failure.v1"):
    marked_until: Millis = 0  # requests to it carry the restore mark


class Failed(Event, frozen=True, tag="failure.found.v1"):
    marked_until: Millis


FAILURES: Aggregate[Failure, Failed] = Aggregate(
    "failure", Failure(), Failed, lambda _, event: Failure(event.marked_until)
)
