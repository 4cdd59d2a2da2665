"""Call records as operators see them, for the command and the console alike."""

import csv
import io
from collections.abc import AsyncIterable, AsyncIterator, Iterable, Sequence

from msgspec import Struct, structs

from reprise.ops.sheet.cells import kept_as_text
from reprise.runtime.base.clock import now
from reprise_contracts.records import CallRecord
from reprise_contracts.time import iso

_AT_A_TIME = 500


class CallRow(Struct, rename={"caller": "from", "callee": "to"}, gc=False):
    """Times are in UTC. `seconds` counts from the answer, to the end or to the present."""

    call_id: str
    caller: str
    callee: str
    started_at: str
    answered_at: str | None
    ended_at: str | None
    seconds: float
    status: int | None
    cause: str
    peer: str
    end_unseen: bool
    dialled: str
    answered_by: str
    forwarded_by: tuple[str, ...]
    group: str
    from_peer: str
    to_peer: str
    emergency: str
    psap: str
    edge: str
    id: str


def row_of(record: CallRecord) -> CallRow:
    return CallRow(
        record.call_id,
        record.caller,
        record.callee,
        iso(record.started_at),
        iso(record.answered_at) if record.answered_at else None,
        iso(record.ended_at) if record.ended_at else None,
        record.seconds(now()),
        record.status or None,
        record.cause,
        record.peer,
        record.end_unseen,
        record.dialled,
        record.answered_by,
        record.forwarded_by,
        record.group,
        record.from_peer,
        record.to_peer,
        record.emergency,
        record.psap,
        record.edge,
        record.id,
    )


def pages(records: AsyncIterable[CallRecord]) -> AsyncIterator[list[CallRow]]:
    return (list(map(row_of, page)) async for page in in_pages(records))


async def in_pages(records: AsyncIterable[CallRecord]) -> AsyncIterator[list[CallRecord]]:
    page: list[CallRecord] = []
    async for record in records:
        page.append(record)
        if len(page) == _AT_A_TIME:
            yield page
            page = []
    if page:
        yield page


async def as_csv(rows: AsyncIterator[list[CallRow]]) -> AsyncIterator[str]:
    """Nothing is given, not even the header, until the first page has been read."""
    yield _lines([CallRow.__struct_encode_fields__, *map(_cells, await anext(rows, []))])
    async for page in rows:
        yield _lines(map(_cells, page))


def _cells(row: CallRow) -> list[object]:
    return list(map(_cell, structs.astuple(row)))


def _cell(value: object) -> object:
    match value:
        case str():
            return kept_as_text(value)
        case tuple():
            return kept_as_text(" ".join(value))
        case bool():
            return "yes" if value else "no"
    return value


def _lines(rows: Iterable[Sequence[object]]) -> str:
    # All is quoted, or a spreadsheet that splits at ; too would find a formula within a Call-ID.
    csv.writer(text := io.StringIO(), lineterminator="\n", quoting=csv.QUOTE_ALL).writerows(rows)
    return text.getvalue()
