"""Roughly where a country is, from the cities that the system's time zone database lists."""

import re
from contextlib import suppress
from functools import cache
from pathlib import Path
from zoneinfo import TZPATH

from reprise_contracts.location.shapes import Position

_ROW = re.compile(r"^([A-Z]{2})\t([+-])(\d\d)(\d\d)\d*([+-])(\d{3})(\d\d)", re.MULTILINE)
_FAR_M = 2_500_000  # a large country may have one city in the list
_TERRITORY_M = 150_000


def looks_swapped(position: Position, country: str) -> bool:
    """Whether it is far from the country, and much nearer with latitude and longitude exchanged.

    A place at any listed city is believed: Réunion, exchanged, is not far from Paris.
    """
    own = [city for code, city in _cities() if code == country]
    if not own or abs(position.lon) > 90:
        return False
    if (as_given := min(map(position.distance_m, own))) < _FAR_M:
        return False
    exchanged = min(map(Position(position.lon, position.lat).distance_m, own))
    return exchanged < min(_FAR_M, as_given / 2) and all(
        position.distance_m(city) > _TERRITORY_M for _, city in _cities()
    )


@cache
def _cities() -> list[tuple[str, Position]]:
    """Empty on a system without the database."""
    for folder in TZPATH:
        with suppress(OSError):
            rows = _ROW.findall(Path(folder, "zone.tab").read_text("utf-8"))
            return [(row[0], Position(_degrees(*row[1:4]), _degrees(*row[4:]))) for row in rows]
    return []


def _degrees(sign: str, degrees: str, minutes: str) -> float:
    return (int(degrees) + int(minutes) / 60) * (-1 if sign == "-" else 1)
