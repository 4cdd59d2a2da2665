"""Readings of the edges' counters, from which the console draws its charts. It writes them.

Each reading is an aggregate of its own, and the counts run from each edge's start. So any number
of consoles may take readings, and one that is missed loses no count.
"""

from msgspec import Struct

from reprise_contracts.log.aggregate import Aggregate, Event
from reprise_contracts.time import Millis

KEPT: Millis = 7 * 3_600_000


class Meter(Struct, frozen=True):
    started_at: Millis  # of the edge's process, which counts from nought
    counts: dict[str, int]


class Reading(Struct, frozen=True, omit_defaults=True, tag="activity.v1"):
    at: Millis = 0
    edges: dict[str, Meter] = {}


class Read(Event, frozen=True, tag="activity.read.v1"):
    at: Millis
    edges: dict[str, Meter]


ACTIVITY: Aggregate[Reading, Read] = Aggregate(
    "activity",
    Reading(),
    Read,
    lambda _, event: Reading(event.at, event.edges),
    keep_until=lambda reading: reading.at + KEPT,
)
