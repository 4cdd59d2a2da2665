"""The shapes of RFC 5491 §5.2, and a location as PIDF-LO gives it. WGS 84, metres and degrees.

A value that is not finite or is out of range raises ValueError, however the Struct is made.
"""

import math
from typing import Literal, TypeAlias

from msgspec import Struct

from reprise_contracts.location.civic import Civic

EARTH_RADIUS_M = 6_371_000
_FARTHEST_M = 20_100_000  # half way round


def _require(name: str, value: float, least: float, most: float) -> None:
    if not least <= value <= most:  # which NaN fails too
        raise ValueError(f"the {name} must be from {least:,} to {most:,}, not {value:g}")


def _lengths(**values: float) -> None:
    for name, value in values.items():
        _require(name.replace("_", " "), value, 0, _FARTHEST_M)


def _angles(**values: float) -> None:
    for name, value in values.items():
        _require(name.replace("_", " "), value, -360, 360)


def _wrapped(lon: float) -> float:
    return (lon + 180) % 360 - 180


class Position(Struct, frozen=True, omit_defaults=True):
    lat: float
    lon: float
    alt: float | None = None

    def __post_init__(self) -> None:
        _require("latitude", self.lat, -90, 90)
        _require("longitude", self.lon, -180, 180)
        _require("altitude", self.alt or 0, -20_000, 1_000_000)

    def __str__(self) -> str:
        return f"{self.lat:.5f} {self.lon:.5f}"

    def distance_m(self, other: "Position") -> float:
        """On a sphere, which is right to half a percent."""
        here, there = math.radians(self.lat), math.radians(other.lat)
        across = math.sin(math.radians(other.lon - self.lon) / 2) ** 2
        half = math.sin((there - here) / 2) ** 2 + math.cos(here) * math.cos(there) * across
        return 2 * EARTH_RADIUS_M * math.asin(min(1, math.sqrt(half)))

    def moved(self, bearing: float, distance_m: float) -> "Position":
        """`bearing` is clockwise from north."""
        here, turn, arc = math.radians(self.lat), math.radians(bearing), distance_m / EARTH_RADIUS_M
        sine = math.sin(here) * math.cos(arc) + math.cos(here) * math.sin(arc) * math.cos(turn)
        east = math.atan2(
            math.sin(turn) * math.sin(arc) * math.cos(here), math.cos(arc) - math.sin(here) * sine
        )
        lat = math.degrees(math.asin(max(-1, min(1, sine))))
        return Position(lat, _wrapped(self.lon + math.degrees(east)), self.alt)


class _Around(Struct, frozen=True):
    position: Position

    @property
    def centre(self) -> Position:
        return self.position


class Point(_Around, frozen=True, tag="point"):
    @property
    def radius_m(self) -> float:
        return 0


class _Round(_Around, frozen=True):
    radius: float

    def __post_init__(self) -> None:
        _lengths(radius=self.radius)

    @property
    def radius_m(self) -> float:
        return self.radius


class Circle(_Round, frozen=True, tag="circle"):
    pass


class Sphere(_Round, frozen=True, tag="sphere"):
    pass


class Ellipse(_Around, frozen=True, tag="ellipse"):
    semi_major_axis: float
    semi_minor_axis: float
    orientation: float

    def __post_init__(self) -> None:
        _lengths(major_axis=self.semi_major_axis, minor_axis=self.semi_minor_axis)
        _angles(orientation=self.orientation)

    @property
    def radius_m(self) -> float:
        return max(self.semi_major_axis, self.semi_minor_axis)


class Ellipsoid(_Around, frozen=True, tag="ellipsoid"):
    semi_major_axis: float
    semi_minor_axis: float
    vertical_axis: float
    orientation: float

    def __post_init__(self) -> None:
        _lengths(major_axis=self.semi_major_axis, minor_axis=self.semi_minor_axis)
        _lengths(vertical_axis=self.vertical_axis)
        _angles(orientation=self.orientation)

    @property
    def radius_m(self) -> float:
        return max(self.semi_major_axis, self.semi_minor_axis)


class ArcBand(_Around, frozen=True, tag="arc_band"):
    """Part of a ring around `position`, which is usually a mast and not where the caller is."""

    inner_radius: float
    outer_radius: float
    start_angle: float
    opening_angle: float

    def __post_init__(self) -> None:
        _lengths(outer_radius=self.outer_radius)
        _require("inner radius", self.inner_radius, 0, self.outer_radius)
        _angles(start_angle=self.start_angle)
        _require("opening angle", self.opening_angle, 0, 360)

    @property
    def centre(self) -> Position:
        """The middle of the band. One that goes more than half way round has only the mast."""
        if self.opening_angle > 180:
            return self.position
        middle_m = (self.inner_radius + self.outer_radius) / 2
        return self.position.moved(self.start_angle + self.opening_angle / 2, middle_m)

    @property
    def radius_m(self) -> float:
        radii = self.inner_radius, self.outer_radius
        return max(self.centre.distance_m(self.position.moved(self.start_angle, r)) for r in radii)


class _Outlined(Struct, frozen=True):
    points: tuple[Position, ...]  # the first is repeated last

    def __post_init__(self) -> None:
        if len(set(self.points)) < 3 or self.points[0] != self.points[-1]:
            raise ValueError("a polygon needs three different points, and the first again last")

    @property
    def centre(self) -> Position:
        """The centroid, reckoned from the first point so that the 180th meridian is no edge."""
        first = self.points[0]
        xs = [_wrapped(point.lon - first.lon) for point in self.points]
        ys = [point.lat - first.lat for point in self.points]
        sides = range(len(xs) - 1)
        cross = [xs[n] * ys[n + 1] - xs[n + 1] * ys[n] for n in sides]

        def middle(values: list[float]) -> float:
            moment = sum((values[n] + values[n + 1]) * cross[n] for n in sides)
            found = moment / (3 * sum(cross)) if sum(cross) else math.inf
            # An outline with no area, or one that crosses itself, has no centroid to speak of.
            return found if min(values) <= found <= max(values) else sum(values[1:]) / len(sides)

        lat = max(-90, min(90, first.lat + middle(ys)))
        return Position(lat, _wrapped(first.lon + middle(xs)), first.alt)

    @property
    def radius_m(self) -> float:
        return max(map(self.centre.distance_m, self.points))


class Polygon(_Outlined, frozen=True, tag="polygon"):
    pass


class Prism(_Outlined, frozen=True, tag="prism"):
    height: float

    def __post_init__(self) -> None:
        super().__post_init__()
        _require("height", self.height, -_FARTHEST_M, _FARTHEST_M)


Geodetic: TypeAlias = Point | Circle | Sphere | Ellipse | Ellipsoid | ArcBand | Polygon | Prism
Holder: TypeAlias = Literal["device", "tuple", "person"]


class Location(Struct, frozen=True, omit_defaults=True):
    shape: Geodetic | Civic
    holder: Holder = "device"  # what the document says this is the location of
    method: str = ""  # how it was found, such as "GPS"
    timestamp: str = ""  # as the document gave it

    @property
    def centre(self) -> Position | None:
        return None if isinstance(self.shape, Civic) else self.shape.centre

    @property
    def radius_m(self) -> float | None:
        """Of a circle around the centre that holds the shape. 0 for a point, which states none."""
        return None if isinstance(self.shape, Civic) else self.shape.radius_m

    @property
    def description(self) -> str:
        """One line for people, such as "51.50000 -0.12000 within 30 m (GPS)"."""
        text = str(self.centre or self.shape)
        if radius_m := self.radius_m:
            text += f" within {math.ceil(radius_m):,} m"
        if self.centre and self.centre.alt is not None:
            text += f", altitude {self.centre.alt:.0f} m"
        return f"{text} ({self.method})" if self.method else text
