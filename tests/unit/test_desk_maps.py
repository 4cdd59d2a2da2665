"""Tiles and site plans, as an operator gives them."""

import asyncio
import re

import pytest
from tests.support.maps import mbtiles, plan_table, quartered, tile_folder

from reprise.cli.maps import read_plans
from reprise.endpoints.psap.desk.plans import CORNERS, four_corners
from reprise.endpoints.psap.desk.tiles import TileError, open_tiles
from reprise.runtime.base.errors import OperatorError
from reprise_contracts.location.shapes import Position

PNG = quartered(4, 4, 2, 2)


def corners(origin, turn):
    right, below = origin.moved(90 + turn, 200), origin.moved(180 + turn, 100)
    return dict(zip(CORNERS, (origin, right, right.moved(180 + turn, 100), below), strict=True))


SITE = corners(Position(51.5, -0.12), 30)
SWAPPED = {name: Position(at.lon, at.lat) for name, at in SITE.items()}
GOOD = plan_table("site.png", **SITE)


async def test_a_folder_and_an_mbtiles_file_give_the_same_tile(tmp_path):
    from_south = tile_folder(tmp_path / "gdal", 3, 4, 5, PNG)
    (tmp_path / "gdal/tilemapresource.xml").touch()
    packed = mbtiles(tmp_path / "a #1?.mbtiles", 3, 4, 2, PNG, '<a href="x">&copy; Site</a>')
    for source in (tile_folder(tmp_path / "xyz", 3, 4, 2, PNG), from_south, packed):
        tiles = open_tiles(source)
        assert (tiles.zooms, await tiles.tile(3, 4, 2)) == ([3], PNG)
        for absent in [(3, 4, 5), (4, 4, 2), (3, -1, 2), (3, 4, 10**30), (10**30, 0, 0)]:
            assert await tiles.tile(*absent) == b""
    assert tiles.credit == "© Site"


async def test_a_link_out_of_the_folder_is_not_followed(tmp_path):
    tiles = open_tiles(tile_folder(folder := tmp_path / "tiles", 3, 4, 2, PNG))
    tile_folder(tmp_path / "private", 3, 5, 2, PNG)
    (folder / "3/5").symlink_to(tmp_path / "private/3/5")
    (folder / "3/4/3.png").symlink_to(tmp_path / "private/3/5/2.png")
    (folder / "3/4/4.png").symlink_to("2.png")
    assert [await tiles.tile(3, *at) for at in [(5, 2), (4, 3), (4, 4)]] == [b"", b"", PNG]


def test_unusable_tiles_are_refused_with_the_cause(tmp_path):
    (tmp_path / "empty").mkdir()
    (tmp_path / "a.png").write_bytes(PNG)
    (tmp_path / "cut.mbtiles").write_bytes(b"SQLite format 3\0" + bytes(200))
    for source, cause in {
        tmp_path / "none": "cannot be read: No such file",
        tmp_path / "empty": "it has no tiles",
        tmp_path / "a.png": "neither an MBTiles file nor a folder",
        tmp_path / "cut.mbtiles": "is damaged",
        tile_folder(tmp_path / "vector", 1, 1, 1, b"\x1f\x8b", "pbf"): "render vector tiles",
        mbtiles(tmp_path / "vector.mbtiles", 1, 1, 1, b"\x1f\x8b"): "render vector tiles",
        "http://127.0.0.1/tiles": "has {z}, {x} and {y}",
        "http://127.0.0.1/{s}/{z}/{x}/{y}": "no other field",
        "file:///{z}/{x}/{y}": "has {z}, {x} and {y}",
    }.items():
        with pytest.raises(OperatorError, match=re.escape(cause)):
            open_tiles(str(source))


async def test_a_tile_server_is_asked_for_tiles_alone_and_its_key_is_not_told(caplog):
    asked, answers = [], [b"200 OK\r\n\r\n" + PNG, b"404 No\r\n\r\n"]
    answers += [b"302 Found\r\nLocation: /elsewhere\r\n\r\n", b"200 OK\r\n\r\n<html>"]

    async def serve(reader, writer):
        asked.append((await reader.readuntil(b"\r\n\r\n")).split()[1])
        writer.write(b"HTTP/1.0 " + answers.pop(0))
        writer.close()

    async with await asyncio.start_server(serve, "127.0.0.1", 0) as server:
        port = server.sockets[0].getsockname()[1]
        tiles = open_tiles(f"http://127.0.0.1:{port}/{{z}}/{{x}}/{{-y}}.png?key=hush")
        assert [await tiles.tile(3, 4, 2), await tiles.tile(3, 4, 2)] == [PNG, b""]
        for cause in ("127.0.0.1 answers 302", "no PNG, JPEG or WebP"):
            with pytest.raises(TileError, match=cause):
                await tiles.tile(3, 4, 2)
    assert asked == [b"/3/4/5.png?key=hush"] * 4
    assert "answers 302" in caplog.text and "hush" not in caplog.text


@pytest.mark.parametrize("origin", [Position(51.5, -0.12), Position(-16.8, 179.9995)])
def test_any_three_corners_give_the_fourth_however_the_plan_is_turned(origin):
    for turn in range(0, 360, 45):
        whole = corners(origin, turn)
        for left_out in (*CORNERS, ""):
            found = four_corners({name: at for name, at in whole.items() if name != left_out})
            assert max(map(Position.distance_m, found, whole.values())) < 0.05


def test_a_file_of_plans_reads_the_same_as_windows_saves_it(tmp_path):
    (tmp_path / "site.png").write_bytes(PNG)
    text = GOOD.replace('floor = ""', "Floor = 2")
    (path := tmp_path / "plans.toml").write_text(text, "utf-16", newline="\r\n")
    (plan,) = read_plans(path)
    assert (plan.name, plan.floor, plan.image, plan.media_type) == ("site", "2", PNG, "image/png")
    assert plan.corners[0] == Position(51.5, -0.12)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", r"it has no \[\[plan\]\]"),
        (GOOD.replace("site.png", "gone.png"), "line 2: .*gone.png cannot be used: No such file"),
        (GOOD.replace("site.png", "plans.toml"), "export it as PNG, JPEG, WebP or SVG"),
        (GOOD.replace("top_left", "topleft"), "line 4: .*unknown key.*top_left"),
        (GOOD.replace("51.5000000", "510000"), "line 4: .*top_left.lat: must be"),
        (GOOD.replace("-0.1200000", "0.9"), "check each digit and sign"),
        (plan_table("site.png", top_left=SITE["top_left"]), "give three or four"),
        (plan_table("site.png", **SWAPPED), "mirrored"),
        (plan_table("site.png", **SITE | {"bottom_left": SITE["bottom_right"]}), "right angle"),
        (plan_table("site.png", **SITE | {"bottom_right": SITE["top_right"]}), "is 100 m from"),
    ],
    ids=lambda value: "" if "\n" in value else value,
)
def test_a_wrong_plan_is_refused_with_its_line_and_cause(tmp_path, text, cause):
    (tmp_path / "site.png").write_bytes(PNG)
    (path := tmp_path / "plans.toml").write_text(text)
    with pytest.raises(OperatorError, match=cause):
        read_plans(path)
