"""Small maps whose colours tell where on them a pixel lies."""

import sqlite3
import struct
import zlib
from contextlib import closing

import numpy as np

RED, GREEN, BLUE, YELLOW = (230, 90, 80), (90, 190, 110), (110, 150, 240), (240, 210, 90)


def quartered(width, height, x, y):
    """A PNG whose colours meet at (x, y): clockwise from the top left, red, green, blue, yellow."""
    pixels = np.empty((height, width, 3), np.uint8)
    pixels[:y, :x], pixels[:y, x:], pixels[y:, x:], pixels[y:, :x] = RED, GREEN, BLUE, YELLOW
    chunks = [
        b"IHDR" + struct.pack(">IIBBBBB", width, height, 8, 2, 0, 0, 0),
        b"IDAT" + zlib.compress(b"".join(b"\0" + row.tobytes() for row in pixels)),
        b"IEND",
    ]
    framed = (struct.pack(f">I{len(c)}sI", len(c) - 4, c, zlib.crc32(c)) for c in chunks)
    return b"\x89PNG\r\n\x1a\n" + b"".join(framed)


def tile_folder(folder, z, x, y, data, suffix="png"):
    (folder / f"{z}/{x}").mkdir(parents=True, exist_ok=True)
    (folder / f"{z}/{x}/{y}.{suffix}").write_bytes(data)
    return str(folder)


def mbtiles(path, z, x, y, data, attribution=""):
    with closing(sqlite3.connect(path)) as database, database:
        database.execute("CREATE TABLE metadata (name, value)")
        database.execute("CREATE TABLE tiles (zoom_level, tile_column, tile_row, tile_data)")
        database.execute("INSERT INTO metadata VALUES ('attribution', ?)", [attribution])
        database.execute("INSERT INTO tiles VALUES (?, ?, ?, ?)", [z, x, 2**z - 1 - y, data])
    return str(path)


def plan_table(image, floor="", **corners):
    lines = [
        f"{name} = {{ lat = {at.lat:.7f}, lon = {at.lon:.7f} }}" for name, at in corners.items()
    ]
    return "\n".join(["[[plan]]", f'image = "{image}"', f'floor = "{floor}"', *lines, ""])
