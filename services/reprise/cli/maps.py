"""What `reprise psap` lays under the desk's map: tiles, and the file of site plans."""

from pathlib import Path
from typing import Annotated

from msgspec import Meta, Struct

from reprise.endpoints.psap.desk.maps import Maps
from reprise.endpoints.psap.desk.plans import CORNERS, Plan, four_corners, image_type
from reprise.endpoints.psap.desk.tiles import open_tiles
from reprise.ops.config import tomlfile
from reprise.ops.config.tomlfile import MisfitError
from reprise.runtime.base import textfile
from reprise.runtime.base.errors import OperatorError
from reprise_contracts.location.shapes import Position

_MOST_MB = 32


class _Corner(Struct):
    lat: Annotated[float, Meta(ge=-85, le=85)]  # where the map's projection ends
    lon: Annotated[float, Meta(ge=-180, le=180)]


class _Table(Struct):
    image: str
    name: str = ""
    floor: int | str = ""
    top_left: _Corner | None = None
    top_right: _Corner | None = None
    bottom_right: _Corner | None = None
    bottom_left: _Corner | None = None


class _File(Struct):
    plan: tuple[_Table, ...] = ()


def read(tiles: str | None, credit: str, plans: Path | None) -> Maps:
    """Raises OperatorError."""
    return Maps(open_tiles(tiles) if tiles else None, read_plans(plans) if plans else (), credit)


def read_plans(path: Path) -> tuple[Plan, ...]:
    """Raises OperatorError."""
    data = textfile.bytes_of(path)
    if image_type(data):
        raise OperatorError(f"{path}: this is an image; give a TOML file with its name and corners")
    text = textfile.text_of(path, data, None, save_as="TOML")
    try:
        if not (tables := tomlfile.decode(text, _File, {}).plan):
            raise MisfitError((), "it has no [[plan]], with an image and its corners")
        return tuple(_plan(table, n, path.parent) for n, table in enumerate(tables))
    except MisfitError as error:
        faults = (each.told(str(path), text) for each in (error, *error.further))
        raise OperatorError("\n".join(faults)) from None


def _plan(table: _Table, n: int, folder: Path) -> Plan:
    given = {name: Position(at.lat, at.lon) for name in CORNERS if (at := getattr(table, name))}
    try:
        corners = four_corners(given)
    except ValueError as error:
        raise MisfitError(("plan", n), str(error)) from None
    path = folder / table.image
    try:
        with path.open("rb") as file:
            image = file.read(_MOST_MB * 2**20 + 1)
        if not (media_type := image_type(image)):
            raise ValueError("export it as PNG, JPEG, WebP or SVG")
        if len(image) > _MOST_MB * 2**20:
            raise ValueError(f"it is over {_MOST_MB} MB; make it smaller, or cut it into tiles")
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise MisfitError(("plan", n, "image"), f"{path} cannot be used: {cause}") from None
    return Plan(table.name or path.stem, str(table.floor), corners, image, media_type)
