"""The parts of a long text that a machine has handed in, until the IP-SM-GW has the whole.

The SMPP gateway writes it. Each part is sealed.
"""

from typing import TypeAlias

from msgspec import Struct

from reprise_contracts.log.aggregate import Aggregate, Event
from reprise_contracts.time import Millis

_KEPT: Millis = 7 * 24 * 3600_000  # for a gateway that is away when the text falls due


class Parts(Struct, frozen=True, omit_defaults=True, tag="parts.v1"):
    id: str = ""  # of the text
    sealed: tuple[str, ...] = ()  # in order, with "" for each that has yet to come
    due_at: Millis = 0  # when the text goes on as it is


class PartCame(Event, frozen=True, tag="parts.came.v1"):
    id: str
    index: int  # from 1
    total: int
    sealed: str
    due_at: Millis


class PartsLeft(Event, frozen=True, tag="parts.left.v1"):
    id: str


PartsEvent: TypeAlias = PartCame | PartsLeft


def evolve(parts: Parts, event: PartsEvent) -> Parts:
    match event:
        case PartCame(id, index, total, sealed, due_at):
            held = parts.sealed or ("",) * total
            return Parts(id, (*held[: index - 1], sealed, *held[index:]), due_at)
        case PartsLeft(id):
            return Parts() if id == parts.id else parts


PARTS: Aggregate[Parts, PartsEvent] = Aggregate(
    "parts",
    Parts(),
    PartsEvent,
    evolve,
    due_at=lambda parts: parts.due_at,
    keep_until=lambda parts: parts.due_at + _KEPT,
)
