"""A PSAP's area, from GeoJSON (RFC 7946) as GIS tools export it. It loads shapely and numpy."""

import json
import math
import re
from collections.abc import Iterator, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

import shapely

from reprise.ims import countries
from reprise.runtime.base import textfile
from reprise.runtime.base.errors import OperatorError
from reprise_contracts.location.shapes import EARTH_RADIUS_M, Position

# WGS 84, and ETRS89, NAD83, GDA94 and GDA2020, whose degrees are within two metres or so of it.
_IN_DEGREES = re.compile(r"(CRS:?84h?|(?<![0-9])(4326|4979|4258|4269|4283|7844))$", re.IGNORECASE)
_EXPORT = "export it as GeoJSON in WGS 84 (EPSG:4326)"
_ORDER = "GeoJSON gives longitude first, and then latitude"
_MEMBERS = {"featurecollection": "features", "geometrycollection": "geometries"}
_DRAWN_WITHIN_DEGREES = 0.00005  # about five metres
_GAP = re.compile(r"[\s\x1e]*")


class Area:
    """It holds its own border, so a caller on a border is in both neighbours."""

    def __init__(self, polygons: list[shapely.Polygon]) -> None:
        self.geometry = shapely.union_all(polygons)
        shapely.prepare(self.geometry)
        degree_km = math.radians(EARTH_RADIUS_M / 1000)
        narrowing = math.cos(math.radians(self.geometry.centroid.y))
        self.size_km2: float = self.geometry.area * degree_km**2 * narrowing

    def holds(self, position: Position) -> bool:
        return bool(shapely.intersects_xy(self.geometry, position.lon, position.lat))

    def outline(self) -> list[list[list[float]]]:
        """Its rings, holes among them, as [longitude, latitude], and simplified for drawing."""
        drawn = shapely.simplify(self.geometry, _DRAWN_WITHIN_DEGREES)
        rings = shapely.get_rings(shapely.get_parts(drawn))
        return [shapely.get_coordinates(ring).round(6).tolist() for ring in rings]


class Atlas:
    def __init__(self, areas: Sequence[Area | None]) -> None:
        nowhere = shapely.Polygon()
        self._tree = shapely.STRtree([area.geometry if area else nowhere for area in areas])

    def around(self, position: Position) -> list[int]:
        """The places in the list of those areas whose bounding boxes hold it."""
        return list(self._tree.query(shapely.Point(position.lon, position.lat)))

    def near(self, bounds: Sequence[float]) -> list[int]:
        """The same for a box: west, south, east and north."""
        west, south, east, north = bounds
        return sorted(self._tree.query(shapely.box(west, south, east, north)))


class _FaultError(Exception):
    def __init__(self, where: str, cause: str) -> None:
        super().__init__(f"{where}: {cause}" if where else cause)


def read(path: Path, country: str = "") -> Area:
    """All the polygons of a file as one area. Raises OperatorError."""
    text = textfile.read(path, save_as="GeoJSON")
    try:
        documents = list(_documents(text))
        polygons = [polygon for each in documents for polygon in _polygons(each, "")]
        if not polygons:
            raise _FaultError("", "it holds no Polygon or MultiPolygon")
        if not any(each.get("abroad") is True for each in documents):
            _check_order(polygons, country)
    except json.JSONDecodeError as error:
        place = f"{path}, line {error.lineno}, column {error.colno}"
        # In Shift JIS and its like, half a letter may read as a backslash.
        remedy = "save it as UTF-8" if textfile.is_undecoded(text) else _EXPORT
        raise OperatorError(f"{place}: this is not JSON ({error.msg}); {remedy}") from None
    except RecursionError:
        raise OperatorError(f"{path}: it is nested too deeply to be GeoJSON") from None
    except _FaultError as error:
        raise OperatorError(f"{path}: {error}".encode(errors="replace").decode()) from None
    return Area(polygons)


def _documents(text: str) -> Iterator[Any]:
    """Mostly there is one, but a GeoJSON sequence (RFC 8142) has one for each feature."""
    decoder, at = json.JSONDecoder(parse_int=float), 0
    while (gap := _GAP.match(text, at)) and gap.end() < len(text):
        document, at = decoder.raw_decode(text, gap.end())
        yield document


def _within(where: str, part: str) -> str:
    return f"{where}, {part}" if where else part


def _list(value: Any, where: str, name: str) -> list[Any]:
    if not isinstance(value, list):
        raise _FaultError(where, f'"{name}" must be a list')
    return value


def _polygons(node: Any, where: str) -> Iterator[shapely.Polygon]:
    if not isinstance(node, dict) or not isinstance(node.get("type"), str):
        raise _FaultError(
            where, f'this is not GeoJSON, as it is no object with a "type"; {_EXPORT}'
        )
    _check_crs(node.get("crs"), where)
    match kind := node["type"].strip().lower():
        case "featurecollection" | "geometrycollection":
            label = "feature" if kind == "featurecollection" else "geometry"
            for n, member in enumerate(_list(node.get(_MEMBERS[kind]), where, _MEMBERS[kind]), 1):
                yield from _polygons(member, _within(where, f"{label} {n}"))
        case "feature":
            if "geometry" not in node:
                raise _FaultError(where, '"geometry" is missing')
            if node["geometry"] is not None:
                yield from _polygons(node["geometry"], where)
        case "polygon":
            yield _polygon(node.get("coordinates"), where)
        case "multipolygon":
            for n, rings in enumerate(_list(node.get("coordinates"), where, "coordinates"), 1):
                yield _polygon(rings, _within(where, f"polygon {n}"))
        case "point" | "multipoint":
            pass  # a label, or the centre that some exports put beside a boundary
        case "linestring" | "multilinestring":
            raise _FaultError(where, "a line encloses nothing; make it a polygon, or take it out")
        case _:
            raise _FaultError(where, f"{node['type'][:40]!r} is no type of GeoJSON; {_EXPORT}")


def _check_crs(crs: Any, where: str) -> None:
    if crs is None:
        return
    properties = crs.get("properties") if isinstance(crs, dict) else None
    name = properties.get("name", properties.get("code")) if isinstance(properties, dict) else crs
    if not _IN_DEGREES.search(name := str(name).strip().removesuffix(".0")):
        raise _FaultError(
            where, f"its crs, {name[:80]!r}, is projected or on another datum; {_EXPORT}"
        )


def _polygon(coordinates: Any, where: str) -> shapely.Polygon:
    rings = [
        _ring(ring, _within(where, f"ring {n}"))
        for n, ring in enumerate(_list(coordinates, where, "coordinates"), 1)
    ]
    if not rings:
        raise _FaultError(where, "a polygon has no ring")
    if not (polygon := shapely.Polygon(rings[0], rings[1:])).is_valid:
        reason, _, at = shapely.is_valid_reason(polygon).rstrip("]").partition("[")
        raise _FaultError(
            where,
            f"the polygon is broken: {reason.lower()} at [{at.replace(' ', ', ')}]; "
            'mend it in a GIS tool, as with "Fix geometries" in QGIS',
        )
    return polygon


def _ring(ring: Any, where: str) -> list[tuple[float, float]]:
    points = [_point(each, where) for each in _list(ring, where, "coordinates")]
    if len(points) < 4:
        raise _FaultError(where, "a ring needs three corners, and the first again last")
    if points[0] != points[-1]:
        raise _FaultError(where, f"it is not closed; its last point must be {list(points[0])}")
    if any(180 < abs(one[0] - other[0]) < 360 for one, other in pairwise(points)):
        raise _FaultError(where, "it crosses the 180th meridian; cut it in two there")
    return points


def _point(point: Any, where: str) -> tuple[float, float]:
    match point:
        case [float(lon), float(lat), *_] if math.isfinite(lon) and math.isfinite(lat):
            if abs(lon) <= 180 and abs(lat) <= 90:
                return lon, lat
            if abs(lat) <= 180 and abs(lon) <= 90:
                cause = f"has latitude and longitude swapped; {_ORDER}"
            elif max(abs(lon), abs(lat)) > 360:
                cause = f"is not in degrees, so the file is projected; {_EXPORT}"
            else:
                cause = "is out of range; longitude is from -180 to 180, latitude from -90 to 90"
            raise _FaultError(where, f"the point [{lon}, {lat}] {cause}")
    raise _FaultError(
        where,
        f"{json.dumps(point)[:60]} is no point; a ring is a list of [longitude, latitude] in "
        "numbers, and a polygon is a list of rings",
    )


def _check_order(polygons: list[shapely.Polygon], country: str) -> None:
    for centroid in (polygon.centroid for polygon in polygons):
        if countries.looks_swapped(centre := Position(centroid.y, centroid.x), country):
            raise _FaultError(
                "",
                f"latitude and longitude seem swapped: latitude {centre.lat:.2f}, longitude "
                f"{centre.lon:.2f} is far from {country}, and the other way round it is near. "
                f'{_ORDER}. If the area is right, add "abroad": true at the top of the file',
            )
