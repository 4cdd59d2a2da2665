"""A backup of all that is intact in a damaged log, read from its files."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import msgspec
from msgspec import Raw, Struct

from reprise.ops.backup.archive import NAME, VERSION, End, Entry, Header, writing
from reprise.ops.server import blocks
from reprise.runtime.base.clock import now
from reprise.runtime.log.streams import Stored, mark_of
from reprise.runtime.settings import Log as LogSettings
from reprise_contracts.bus import subjects
from reprise_contracts.log.aggregate import FORMAT, Record
from reprise_contracts.log.catalogue import AGGREGATES
from reprise_contracts.time import Millis


class Salvaged(Struct):
    header: Header
    end: End
    lost_bytes: int
    gaps: list[str]  # aggregates that lack a record, and have later ones


def save(store: Path, file: Path, settings: LogSettings, master_key: bytes) -> Salvaged:
    deleted, lost_bytes, last = set[int](), 0, blocks.last_indexed(store)
    whole_until: Millis = 0  # a restore moves SIMs on by the time since, so this must not be late
    for each in blocks.read(store):
        if isinstance(each, blocks.Damage):
            lost_bytes += each.size
            continue
        last = max(last, each.sequence)
        if isinstance(each, blocks.Deleted):
            deleted.add(each.sequence)
        elif not lost_bytes and (record := _decoded(each)):
            whole_until = record.at
    key, taken_at = mark_of(master_key), min(whole_until or _born_at(store), now() - 1)
    header = Header(NAME, VERSION, FORMAT, taken_at, key, settings.replicas, settings.history)
    gaps: dict[str, None] = {}
    with writing(file, header) as writer:
        for entry in _entries(store, deleted, gaps):
            writer.add(entry)
        return Salvaged(header, writer.end(last), lost_bytes, list(gaps))


def _born_at(store: Path) -> Millis:
    """Of the data folder. Its key is written first, but again by a rotation."""
    files = (store.parents[1] / name for name in ("master.key", "format"))
    return int(1000 * min(file.stat().st_mtime for file in files))


def _entries(store: Path, deleted: set[int], gaps: dict[str, None]) -> Iterator[Entry]:
    """A record that leans on a lost one is made to lean on the last that is left."""
    latest: dict[str, int] = {}
    for each in blocks.read(store):
        if not isinstance(each, Stored) or each.sequence in deleted:
            continue
        kind, data = subjects.kind_in(each.subject), each.data
        if not (record := _decoded(each)):
            gaps[each.subject] = None
            continue
        before, name = latest.get(each.subject, 0), f"{kind} {record.key}"
        if record.stands_alone:
            gaps.pop(name, None)
        elif record.previous != before:
            gaps[name] = None
            fields = msgspec.json.decode(data, type=dict[str, Raw])
            data = msgspec.json.encode({**fields, "previous": before})
        latest[each.subject] = each.sequence
        yield Entry(each.sequence, kind, Raw(data))


def _decoded(stored: Stored) -> Record[Any, Any] | None:
    try:
        return AGGREGATES[subjects.kind_in(stored.subject)].decoder.decode(stored.data)
    except (KeyError, ValueError):
        return None
