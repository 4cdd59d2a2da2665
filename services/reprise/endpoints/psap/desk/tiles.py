"""The operator's map tiles, in Web Mercator: a folder, an MBTiles file or a server.

The page gets them all from the desk, so it never learns a server's address or key.
"""

import asyncio
import html
import logging
import re
import sqlite3
from abc import ABC, abstractmethod
from base64 import b64encode
from contextlib import closing
from pathlib import Path

import httpx

from reprise.endpoints.psap.desk.plans import image_type
from reprise.runtime.base.errors import OperatorError

logger = logging.getLogger(__name__)

DEEPEST = 24
_MOST_BYTES = 4 * 2**20
_PATIENCE_S = 3
_SUFFIXES = (".png", ".jpg", ".jpeg", ".webp")
_RASTER = "the desk shows PNG, JPEG or WebP tiles, so render vector tiles to one of those"


class TileError(Exception):
    """A tile may exist, and cannot be had."""


class Tiles(ABC):
    zooms: list[int]
    credit = ""
    _trouble = ""

    async def tile(self, z: int, x: int, y: int) -> bytes:
        """Empty if there is none. Row 0 is the northernmost. Raises TileError."""
        if z not in self.zooms or not (0 <= x < 2**z and 0 <= y < 2**z):
            return b""
        try:
            data = await self._fetch(z, x, y)
            if data and not _is_raster(data):
                raise TileError("a tile is no PNG, JPEG or WebP of up to 4 MB")
        except (TileError, OSError, sqlite3.Error) as error:
            if str(error) != self._trouble:
                logger.warning("the map lacks tiles: %s", error)
            self._trouble = str(error)
            raise TileError(self._trouble) from None
        return data

    @abstractmethod
    async def _fetch(self, z: int, x: int, y: int) -> bytes: ...


def open_tiles(source: str) -> Tiles:
    """Raises OperatorError."""
    if "://" in source:
        return _Server(source)
    path = Path(source)
    try:
        return _Folder(path) if path.is_dir() else _MbTiles(path)
    except OSError as error:
        raise OperatorError(f"{error.filename}: cannot be read: {error.strerror}") from None


def _is_raster(data: bytes) -> bool:
    return len(data) <= _MOST_BYTES and image_type(data) not in ("", "image/svg+xml")


class _Folder(Tiles):
    def __init__(self, path: Path) -> None:
        self._root = path.resolve()
        # gdal2tiles writes this file when it counts rows from the south, as it does by default.
        self._from_south = (path / "tilemapresource.xml").exists()
        found = (each for each in path.iterdir() if each.is_dir())
        self.zooms = sorted({*range(DEEPEST + 1)} & {_number(each.name) for each in found})
        files = (each for z in self.zooms for each in path.glob(f"{z}/[0-9]*/[0-9]*.*"))
        tiles = (each for each in files if each.suffix in (*_SUFFIXES, ".pbf", ".mvt"))
        if not (sample := next(tiles, None)):
            raise OperatorError(f"{path}: it has no tiles, named like 16/32744/21792.png")
        if not sample.resolve().is_relative_to(self._root):
            raise OperatorError(f"{sample}: it is a link out of {path}, and those are not served")
        if not _is_raster(sample.read_bytes()):
            raise OperatorError(f"{sample}: this is no such image; {_RASTER}")

    async def _fetch(self, z: int, x: int, y: int) -> bytes:
        return await asyncio.to_thread(self._read, z, x, 2**z - 1 - y if self._from_south else y)

    def _read(self, z: int, x: int, y: int) -> bytes:
        for suffix in _SUFFIXES:
            path = self._root / f"{z}/{x}/{y}{suffix}"
            if path.is_file() and path.resolve().is_relative_to(self._root):
                with path.open("rb") as file:
                    return file.read(_MOST_BYTES + 1)
        return b""


def _number(name: str) -> int:
    return int(name) if name.isdecimal() else -1


class _MbTiles(Tiles):
    def __init__(self, path: Path) -> None:
        with path.open("rb") as file:
            if file.read(16) != b"SQLite format 3\0":
                raise OperatorError(
                    f"{path}: this is neither an MBTiles file nor a folder of tiles"
                )
        self._uri = f"{path.resolve().as_uri()}?mode=ro"
        try:
            any_at = "SELECT CAST(tile_data AS BLOB) FROM tiles WHERE zoom_level = ?"
            samples = {z: tile for z in range(DEEPEST + 1) if (tile := self._first(any_at, z))}
            credit = self._first(
                "SELECT CAST(value AS BLOB) FROM metadata WHERE name='attribution'"
            )
        except sqlite3.Error as error:
            raise OperatorError(
                f"{path}: this is no MBTiles file, or is damaged: {error}"
            ) from None
        if not samples:
            raise OperatorError(f"{path}: it has no tiles")
        if not all(map(_is_raster, samples.values())):
            raise OperatorError(f"{path}: its tiles are no images; {_RASTER}")
        self.zooms = list(samples)
        self.credit = html.unescape(re.sub("<[^>]*>", "", credit.decode(errors="replace")))

    async def _fetch(self, z: int, x: int, y: int) -> bytes:
        query = (
            "SELECT CAST(tile_data AS BLOB) FROM tiles"
            " WHERE zoom_level = ? AND tile_column = ? AND tile_row = ?"
        )
        return await asyncio.to_thread(self._first, query, z, x, 2**z - 1 - y)  # from the south

    def _first(self, query: str, *values: int) -> bytes:
        with closing(sqlite3.connect(self._uri, uri=True)) as database:
            row = database.execute(f"{query} LIMIT 1", values).fetchone()
        return bytes(row[0] or b"") if row else b""


class _Server(Tiles):
    """It is not asked at the start: a PSAP must answer calls while its map server is down."""

    def __init__(self, template: str) -> None:
        self._template, self.zooms = template, list(range(20))
        try:
            url = self._url(0, 0, 0)
            usable = url.scheme in ("http", "https") and url.host and (url.port or 0) < 65536
        except httpx.InvalidURL:
            usable = False
        fields = sorted(re.findall("{[^}]*}", template.replace("{-y}", "{y}")))
        if not usable or fields != ["{x}", "{y}", "{z}"]:
            raise OperatorError(  # without the URL, which may hold a key
                "a tile server's URL has {z}, {x} and {y} and no other field, "
                "as in https://tiles.example.net/{z}/{x}/{y}.png"
            )
        self._tls = httpx.create_ssl_context()

    def _url(self, z: int, x: int, y: int) -> httpx.URL:
        url = self._template
        for field, value in {"{z}": z, "{x}": x, "{y}": y, "{-y}": 2**z - 1 - y}.items():
            url = url.replace(field, str(value))
        return httpx.URL(url)

    async def _fetch(self, z: int, x: int, y: int) -> bytes:
        url, data = self._url(z, x, y), b""
        headers = {"User-Agent": "reprise-psap", "Accept-Encoding": "identity"}
        if url.userinfo:
            pair = f"{url.username}:{url.password}".encode()
            headers["Authorization"] = f"Basic {b64encode(pair).decode()}"
        try:
            # Unlike a client, a bare transport has no redirects, proxies or logging of URLs.
            async with (
                asyncio.timeout(_PATIENCE_S),
                httpx.AsyncHTTPTransport(verify=self._tls) as transport,
            ):
                answer = await transport.handle_async_request(
                    httpx.Request("GET", url, headers=headers)
                )
                if answer.status_code in (204, 404):
                    return b""
                if answer.status_code != 200:
                    raise TileError(f"{url.host} answers {answer.status_code}")
                async for chunk in answer.aiter_raw():
                    if len(data := data + chunk) > _MOST_BYTES:
                        break
        except (TimeoutError, httpx.HTTPError) as error:
            raise TileError(f"{url.host}: {str(error) or 'it is silent'}") from None
        return data
