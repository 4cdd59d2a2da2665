"""Reading the log's block files as nats-server lays them out, with no server running.

A server that finds damage cuts the file off there, with every intact record after it. So the files
are read first. The server's own checksum (HighwayHash) is not checked: a record counts as intact if
its lengths agree and it holds JSON, which no zeroed, overwritten or missing sector leaves so.
"""

import struct
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import msgspec
from msgspec import Raw

from reprise.runtime.log.streams import Stored
from reprise_contracts.bus import subjects

_HEAD = struct.Struct("<IQqH")  # length, sequence, time, length of the subject
_CHECKSUM = 8
_HAS_HEADERS, _ERASED, _TOMBSTONE = 1 << 31, 1 << 63, 1 << 62
_OURS = f"{subjects.LOG}.".encode()
_INDEX_MAGIC = 11
_as_json = msgspec.json.Decoder(Raw).decode


class Deleted(NamedTuple):
    sequence: int


class Damage(NamedTuple):
    file: Path
    offset: int
    size: int


def folder_in(store: Path) -> Path:
    """`store` is a server's `store_dir`."""
    return store / "jetstream" / "$G" / "streams" / subjects.LOG_STREAM / "msgs"


def read(store: Path) -> Iterator[Stored | Deleted | Damage]:
    """All that the files hold, in order. After damage it goes on from the next intact record."""
    files = [each for each in folder_in(store).glob("*.blk") if each.stem.isdecimal()]
    files.sort(key=lambda file: int(file.stem))
    for file in files:
        try:
            data, at = file.read_bytes(), 0
        except OSError:
            yield Damage(file, 0, file.stat().st_size)
            continue
        while at < len(data):
            if found := _record_at(data, at):
                yield found[0]
                at = found[1]
            else:
                resumed = _next_record(data, at)
                yield Damage(file, at, resumed - at)
                at = resumed


def _record_at(data: bytes, at: int) -> tuple[Stored | Deleted, int] | None:
    """With where it ends."""
    if at + _HEAD.size > len(data):
        return None
    length, sequence, _, subject_length = _HEAD.unpack_from(data, at)
    subject_at, end = at + _HEAD.size, at + (length & ~_HAS_HEADERS)
    body_at = subject_at + subject_length
    if not body_at + _CHECKSUM <= end <= len(data):
        return None
    if sequence & (_ERASED | _TOMBSTONE):
        is_bare = end == subject_at + _CHECKSUM
        plausible = is_bare or sequence & _ERASED
        return (Deleted(sequence & ~(_ERASED | _TOMBSTONE)), end) if plausible else None
    subject = data[subject_at:body_at]
    if length & _HAS_HEADERS:
        headers_at = body_at + 4
        body_at = headers_at + int.from_bytes(data[body_at:headers_at], "little")
    body = data[body_at : end - _CHECKSUM]
    try:
        _as_json(body)
        stored = Stored(subject.decode(), sequence, body)
    except (ValueError, RecursionError):
        return None
    return (stored, end) if subject.startswith(_OURS) and 0 not in subject else None


def _next_record(data: bytes, at: int) -> int:
    subject_at = at + _HEAD.size
    while (subject_at := data.find(_OURS, subject_at + 1)) >= 0:
        if _record_at(data, subject_at - _HEAD.size):
            return subject_at - _HEAD.size
    return len(data)


def last_indexed(store: Path) -> int:
    """The last sequence by the server's index, which it writes now and then, and when it stops."""
    try:
        with open(folder_in(store) / "index.db", "rb") as file:
            head = file.read(64)
    except OSError:
        return 0
    numbers, number, shift = [], 0, 0  # varints: messages, bytes, first and its time, last
    for byte in head[2:] if head[:1] == bytes([_INDEX_MAGIC]) else b"":
        number, shift = number | (byte & 0x7F) << shift, shift + 7
        if byte < 0x80:
            numbers.append(number)
            number = shift = 0
    return numbers[4] if len(numbers) > 4 else 0
