"""A site plan: an image, and the places on the ground of its corners."""

import math
import re
from collections.abc import Mapping

from msgspec import Struct

from reprise_contracts.location.shapes import Position

CORNERS = ("top_left", "top_right", "bottom_right", "bottom_left")  # clockwise

_SIGNATURES = {
    "image/png": rb"\x89PNG\r\n\x1a\n",
    "image/jpeg": rb"\xff\xd8\xff",
    "image/webp": rb"RIFF....WEBP",
    "image/svg+xml": rb"(\xef\xbb\xbf)?\s*<(?!html)(.{0,4000}<)?svg[\s>]",
}
_MOST_SKEW_DEGREES = 10
_MOST_MISFIT = 0.03  # of the diagonal
_SIDES_M = 1, 50_000


class Plan(Struct, frozen=True):
    name: str
    floor: str  # as addresses name it; empty for a plan that is shown with every floor
    corners: tuple[Position, ...]  # in the order of CORNERS
    image: bytes
    media_type: str


def image_type(data: bytes) -> str:
    """By the content, and not the name. Empty if a browser could not show it."""
    return next((kind for kind, sign in _SIGNATURES.items() if re.match(sign, data, re.S)), "")


def four_corners(given: Mapping[str, Position]) -> tuple[Position, ...]:
    """Any three fix an image, however it is turned, and a fourth checks them. Raises ValueError."""
    if len(given) < 3:
        raise ValueError(f"give three or four of {', '.join(CORNERS)}")
    missing = next((n for n, name in enumerate(CORNERS) if name not in given), 2)
    after, opposite, before = (given[CORNERS[(missing + n) % 4]] for n in (1, 2, 3))
    one, other = _offset_m(opposite, before), _offset_m(opposite, after)
    for side in (abs(one), abs(other)):
        if not _SIDES_M[0] <= side <= _SIDES_M[1]:
            raise ValueError(
                f"its corners make a side of {side:,.0f} m, where 1 m to 50 km is possible; "
                "check each digit and sign"
            )
    angle = math.degrees(math.atan2((one / other).imag, (one / other).real))
    if angle < 0:
        raise ValueError(
            "its corners would show the image mirrored; see whether lat and lon are swapped, "
            "or two corners are"
        )
    if abs(angle - 90) > _MOST_SKEW_DEGREES:
        raise ValueError(
            f"its sides meet at {angle:.0f}°, and not at a right angle; check each corner, and "
            "whether lat and lon are swapped"
        )
    lon = (before.lon + after.lon - opposite.lon + 180) % 360 - 180
    last = Position(before.lat + after.lat - opposite.lat, lon)
    misfit_m = given.get(CORNERS[missing], last).distance_m(last)
    if misfit_m > _MOST_MISFIT * abs(one + other):
        raise ValueError(
            f"{CORNERS[missing]} is {misfit_m:,.0f} m from where the other three corners put it "
            f"({last}); check all four"
        )
    return tuple(last if n == missing else given[name] for n, name in enumerate(CORNERS))


def _offset_m(origin: Position, to: Position) -> complex:
    """East is real, and north is imaginary."""
    east = ((to.lon - origin.lon + 180) % 360 - 180) * math.cos(math.radians(origin.lat))
    return complex(east, to.lat - origin.lat) * 111_195
