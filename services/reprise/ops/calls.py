"""Reading call records, and listing and ending live calls.

Records are stored by the period in which their calls began, and are read one period at a time.
"""

import asyncio
from collections.abc import AsyncIterator, Iterable, Set
from contextlib import suppress
from itertools import islice

import msgspec

from reprise.ops.operator import Operator
from reprise.runtime.base.clock import now
from reprise.runtime.base.errors import NotFoundError, UnavailableError
from reprise.runtime.log.records import AT_A_TIME, batches
from reprise.runtime.log.streams import Streams
from reprise_contracts.bus import subjects
from reprise_contracts.identity import name_typed
from reprise_contracts.numbering import complete
from reprise_contracts.records import CallRecord, EndCall, ListCalls, LiveCalls, Records
from reprise_contracts.time import Millis

_THE_RECORDS = "the stream of call records"
_NO_STREAM = 10059
_PATIENCE: Millis = 3000
_decode = msgspec.msgpack.Decoder(Records).decode


async def names_of(operator: Operator, text: str) -> set[str]:
    """A number or a name as it was typed, and all the other names of its subscriber."""
    names = {name_typed(text.strip())}
    names.add(complete(*names, (await operator.settings()).country))
    with suppress(NotFoundError):
        names.update((await operator.find(text.strip())).subscriber.names)
    return names - {""}


async def records(
    streams: Streams, *, names: Set[str] | None = None, since: Millis = 0, until: Millis = 0
) -> AsyncIterator[CallRecord]:
    """Of the calls that began at `since` or later, and before `until`. The oldest first."""
    earlier: dict[str, CallRecord] = {}
    for period in await _periods(streams, since, until):
        found = await _read(streams, period, names)
        # An INVITE that is repeated to a new process begins again, perhaps in the next period.
        for key in earlier.keys() & found.keys():
            found[key] = max(earlier.pop(key), found[key], key=_knowledge)
        for record in _in_order(earlier.values(), since, until):
            yield record
        earlier = found
    for record in _in_order(earlier.values(), since, until):
        yield record


async def latest(
    streams: Streams,
    limit: int,
    *,
    names: Set[str] | None = None,
    since: Millis = 0,
    until: Millis = 0,
) -> list[CallRecord]:
    """The latest first. For the next page, `until` is the last one's `started_at`.

    Calls of that same millisecond are all on this page, which may make it longer than `limit`.
    """
    found: dict[str, CallRecord] = {}
    for period in reversed(await _periods(streams, since, until)):
        for each in _in_order((await _read(streams, period, names)).values(), since, until):
            found[each.id] = max(each, found.get(each.id, each), key=_knowledge)
        if len(found) >= limit:
            break
    page = _in_order(found.values())[::-1]
    return [each for each in page if each.started_at >= page[:limit][-1].started_at]


async def put_back(streams: Streams, saved: Iterable[CallRecord], keep_days: int) -> int:
    """Store the records of a backup, for the time that they have left. Gives how many have any."""
    keep, count = keep_days * 86_400_000, 0
    kept = (each for each in saved if each.ended_at + keep > now())
    while some := list(islice(kept, AT_A_TIME)):
        for subject, data in batches(some):
            last = max(each.ended_at for each in _decode(data).records)
            left = {"Nats-TTL": f"{max(1, min(keep, last + keep - now()) // 1000)}s"}
            await streams.append(subject, data, left, 10_000)
        count += len(some)
    return count


async def live(operator: Operator, *, names: Set[str] | None = None) -> list[CallRecord]:
    """The calls that ring or are up, the oldest first."""
    found: list[CallRecord] = []
    for edge in await _edges(operator):
        page = await _ask(operator, edge, ListCalls())
        found += page.records
        while page.more:
            page = await _ask(operator, edge, ListCalls(page.records[-1].id))
            found += page.records
    return _in_order(each for each in found if _concerns(each, names))


async def end(operator: Operator, call: str) -> CallRecord:
    """End the live call that has this id or Call-ID."""
    found = [each for each in await live(operator) if call in (each.id, each.call_id)]
    if len(found) > 1:
        ids = ", ".join(each.id for each in found)
        raise NotFoundError(f"several calls have the Call-ID {call}; name one by its id: {ids}")
    for each in found:
        for ended in (await _ask(operator, each.edge, EndCall(each.id))).records:
            return ended
    raise NotFoundError(
        f"no call {call} rings or is up; `reprise calls --live` lists those that do"
    )


async def _edges(operator: Operator) -> list[str]:
    running = await operator.roll_call(0.25)
    if not (edges := {each.name for each in running if each.service == "edge"}):
        raise UnavailableError("the edge", "is not running, or did not answer in time")
    return sorted(edges)


async def _ask(operator: Operator, edge: str, question: ListCalls | EndCall) -> LiveCalls:
    question.deadline = now() + _PATIENCE
    return await operator.bus.ask(f"the edge {edge}", question, to=edge)


async def _periods(streams: Streams, since: Millis, until: Millis) -> list[Millis]:
    """The starts of those that have records."""
    found: list[Millis] = []
    while True:
        query = {"subjects_filter": f"{subjects.RECORDS}.*", "offset": len(found)}
        answer = await streams.api(f"STREAM.INFO.{subjects.RECORDS_STREAM}", query, 10_000)
        if error := answer.get("error"):
            if error.get("err_code") == _NO_STREAM:
                return []
            raise UnavailableError(_THE_RECORDS, f"is not available ({error['description']})")
        some = answer["state"].get("subjects") or {}
        found += (int(each.rpartition(".")[2]) * subjects.RECORDS_PERIOD for each in some)
        if not some or len(found) >= answer.get("total", 0):
            break
    wanted = (at for at in found if since < at + subjects.RECORDS_PERIOD)
    return sorted(at for at in wanted if not until or at < until)


async def _read(streams: Streams, period: Millis, names: Set[str] | None) -> dict[str, CallRecord]:
    found: dict[str, CallRecord] = {}
    after = 0
    while page := await streams.page(subjects.records(period), after, subjects.RECORDS_STREAM):
        for stored in page:
            for each in _decode(stored.data).records:
                if _concerns(each, names):
                    twin = found.get(each.id)
                    found[each.id] = max(twin, each, key=_knowledge) if twin else each
        after = page[-1].sequence
        await asyncio.sleep(0)  # a long search shares its process
    return found


def _knowledge(record: CallRecord) -> tuple[bool, bool]:
    return bool(record.answered_at), not record.end_unseen


def _concerns(record: CallRecord, names: Set[str] | None) -> bool:
    return names is None or not names.isdisjoint(record.names)


def _in_order(
    found: Iterable[CallRecord], since: Millis = 0, until: Millis = 0
) -> list[CallRecord]:
    wanted = (r for r in found if since <= r.started_at and (not until or r.started_at < until))
    return sorted(wanted, key=lambda record: (record.started_at, record.id))
