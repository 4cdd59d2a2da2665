"""The latest location of an emergency call, by the call's key. The LRF writes it."""

from msgspec import Struct
from msgspec.structs import replace

from reprise_contracts.location.cells import Cell
from reprise_contracts.location.shapes import Location
from reprise_contracts.log.aggregate import Aggregate, Event
from reprise_contracts.time import Millis

LIFETIME: Millis = 86_400_000


class Whereabouts(Struct, frozen=True, omit_defaults=True, tag="location.v1"):
    """Locations and cells age apart, so that news of a cell does not wipe out a position."""

    locations: tuple[Location, ...] = ()
    locations_at: Millis = 0
    cells: tuple[Cell, ...] = ()
    cells_at: Millis = 0
    expires_at: Millis = 0


class Located(Event, frozen=True, tag="location.located.v1"):
    expires_at: Millis
    at: Millis = 0  # 0 for the request that began the call, which any other is newer than
    locations: tuple[Location, ...] = ()
    cells: tuple[Cell, ...] = ()


def evolve(state: Whereabouts, event: Located) -> Whereabouts:
    after = state
    if event.locations and (event.at > state.locations_at or not state.locations):
        after = replace(after, locations=event.locations, locations_at=event.at)
    if event.cells and (event.at > state.cells_at or not state.cells):
        after = replace(after, cells=event.cells, cells_at=event.at)
    if after is state:
        return state
    return replace(after, expires_at=max(state.expires_at, event.expires_at))


def decide(state: Whereabouts, event: Located) -> list[Located]:
    """A repeat, or news that is out of date, leaves no record."""
    return [] if evolve(state, event) is state else [event]


def newest(one: Whereabouts, other: Whereabouts) -> Whereabouts:
    """What two who have each heard a part know together."""
    one = evolve(one, Located(other.expires_at, other.locations_at, locations=other.locations))
    return evolve(one, Located(other.expires_at, other.cells_at, cells=other.cells))


LOCATIONS: Aggregate[Whereabouts, Located] = Aggregate(
    "location", Whereabouts(), Located, evolve, keep_until=lambda state: state.expires_at
)
