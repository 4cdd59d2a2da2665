"""What every aggregate is made of, and the record in which its events lie in the log.

A tag, once released, is read for ever. To change an event, add a class with the next version to the
aggregate's union, and an `upcast` method to the old one that returns it.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Generic, TypeVar

import msgspec
from msgspec import Struct

from reprise_contracts.author import Author
from reprise_contracts.time import Millis

S = TypeVar("S")
E = TypeVar("E")

FORMAT = 1
SNAPSHOT_EVERY = 8  # so a replay reads at most this many records, and older ones can be trimmed


class Event(Struct, frozen=True, omit_defaults=True):
    def upcast(self) -> "Event":
        return self


class Record(Struct, Generic[S, E], omit_defaults=True):
    """One append, as JSON."""

    key: str
    at: Millis
    events: list[E]
    previous: int = 0  # the stream sequence of this aggregate's last record
    snapshot: S | None = None  # the state after these events
    kept_until: Millis = 0  # when the log forgets this record; 0 for never
    by: Author | None = None  # none for the network's own doing, and in older records
    resealed: bool = False  # it begins a copy, under a new key, of all the records before it
    copied: bool = False  # it is part of such a copy, and so older than its place in the log

    @property
    def stands_alone(self) -> bool:
        """Whether a replay can start here."""
        return self.snapshot is not None or not self.previous


@dataclass(frozen=True)
class Aggregate(Generic[S, E]):
    kind: str
    initial: S
    events: Any  # the union E
    evolve: Callable[[S, E], S]
    due_at: Callable[[S], Millis] | None = None  # when its owner is to be woken; 0 for never
    keep_until: Callable[[S], Millis] | None = None  # when the log may forget it; 0 for never

    @cached_property
    def decoder(self) -> "msgspec.json.Decoder[Record[S, E]]":
        record: Any = Record
        return msgspec.json.Decoder(record[type(self.initial), self.events])

    def apply(self, state: S, events: Iterable[E]) -> S:
        event: Any
        for event in events:
            while (newer := event.upcast()) is not event:
                event = newer
            state = self.evolve(state, event)
        return state

    def after(self, state: S, record: Record[S, E]) -> S:
        if record.snapshot is not None:
            return record.snapshot
        return self.apply(state if record.previous else self.initial, record.events)

    def replay(self, records: Iterable[Record[S, E]]) -> S:
        """The state that these records give, oldest first."""
        state = self.initial
        for record in records:
            state = self.after(state, record)
        return state
