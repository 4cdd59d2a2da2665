"""`reprise calls`: call records, and the calls that ring or are up."""

import asyncio
import sys
from collections.abc import AsyncIterator, Iterable
from json import dumps
from typing import Annotated

from cyclopts import Parameter
from msgspec import to_builtins

from reprise.cli.moment import moment
from reprise.cli.options import Flag, Json, Target, UsageError, print_json
from reprise.cli.output import printable
from reprise.cli.visit import last_settings, visit
from reprise.ops import call_rows
from reprise.ops import calls as recorded
from reprise.ops.call_rows import CallRow
from reprise.ops.datadir import DataDir
from reprise.ops.operator import connect
from reprise.runtime.base.clock import now
from reprise_contracts.identity import name_typed
from reprise_contracts.numbering import complete
from reprise_contracts.records import CallRecord

# The widths are fixed, since the first line is printed before the last is known.
_WIDTHS = {"STARTED": 20, "FROM": 15, "TO": 15, "SECONDS": 7, "STATUS": 6, "CAUSE": 21}
_WIDTHS |= {"PEER": 8, "CALL-ID": 0}


async def calls(
    number: str = "",
    /,
    *,
    since: Annotated[str | None, Parameter(name="--from", allow_leading_hyphen=True)] = None,
    until: Annotated[str | None, Parameter(name="--to", allow_leading_hyphen=True)] = None,
    live: Flag = False,
    end: Annotated[str | None, Parameter(allow_leading_hyphen=True)] = None,
    csv: Flag = False,
    target: Target = Target(),
    json: Json = False,
) -> None:
    """List call records, the oldest first. They can be read while the network is stopped.

    Parameters
    ----------
    number
        Only the calls from, to or forwarded by this number, SIP name or group.
    since
        Only those that began then or later: 2026-03-01, 14:30, or 2h for that long ago.
    until
        Only those that began before then.
    live
        List the calls that ring or are up.
    end
        End the live call that has this Call-ID or id.
    csv
        Print CSV whose numbers stay text in a spreadsheet.
    """
    if csv and json:
        raise UsageError("give --csv or --json, and not both")
    if end is not None:
        if number or live or csv or since or until:
            raise UsageError("--end takes one Call-ID, and no filter")
        await _end(end.strip(), target, json)
        return
    first = 0 if since is None else moment(since, now())
    last = 0 if until is None else moment(until, now())
    if until is not None and last <= first:
        raise UsageError("--to must be later than --from; a date alone means that day's start")
    if live and (first or last):
        raise UsageError("--live lists the calls of this moment, and takes no --from or --to")
    write = call_rows.as_csv if csv else _as_json if json else _as_table
    names = _names_if_stopped(number, target)
    async with connect(target.access()) if live else visit(target) as operator:
        if number.strip() and not names:
            names = await recorded.names_of(operator, number)
        found = (
            _one_by_one(await recorded.live(operator, names=names))
            if live
            else recorded.records(operator.log.streams, names=names, since=first, until=last)
        )
        async for text in write(call_rows.pages(found)):
            # A pager may keep us waiting, and the server drops a client that is deaf to it.
            await asyncio.to_thread(sys.stdout.buffer.write, text.encode())


async def _end(call: str, target: Target, json: bool) -> None:
    async with connect(target.access()) as operator:
        row = call_rows.row_of(await recorded.end(operator, call))
    if json:
        print_json(row)
    else:
        print(printable(f"ended the call from {row.caller} to {row.callee}"))


def _names_if_stopped(number: str, target: Target) -> set[str] | None:
    """In a stopped network there is no HSS to tell a subscriber's other names."""
    if target.nats or not target.data or (folder := DataDir(target.data)).running():
        return None
    name, settings = name_typed(number.strip()), last_settings(folder)
    return {name, complete(name, settings.country if settings else "")} if name else None


async def _one_by_one(records: Iterable[CallRecord]) -> AsyncIterator[CallRecord]:
    for record in records:
        yield record


async def _as_json(pages: AsyncIterator[list[CallRow]]) -> AsyncIterator[str]:
    """An array, with one call on each line."""
    began = False
    async for page in pages:
        yield (",\n" if began else "[\n") + ",\n".join(map(dumps, to_builtins(page)))
        began = True
    yield "\n]\n" if began else "[]\n"


async def _as_table(pages: AsyncIterator[list[CallRow]]) -> AsyncIterator[str]:
    heading = _line(_WIDTHS)
    async for page in pages:
        yield heading + "".join(_line(_cells(row)) for row in page)
        heading = ""
    if heading:
        yield "no calls\n"


def _cells(row: CallRow) -> tuple[object, ...]:
    seconds = int(row.seconds) if row.answered_at else "-"
    cause = row.cause if row.ended_at else "(up)" if row.answered_at else "(ringing)"
    started = f"{row.started_at[:19]}Z"
    return started, row.caller, row.callee, seconds, row.status, cause, row.peer, row.call_id


def _line(cells: Iterable[object]) -> str:
    texts = (printable("-" if cell in (None, "") else str(cell)) for cell in cells)
    return "  ".join(map(str.ljust, texts, _WIDTHS.values())) + "\n"
