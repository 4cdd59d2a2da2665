"""The calls and registrations of the last hours, from readings that the log keeps."""

import asyncio
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress

from msgspec import Struct

from reprise.ops.operator import Operator
from reprise.runtime.base.clock import now
from reprise.runtime.base.errors import UnavailableError
from reprise.runtime.log import Log, decode
from reprise_contracts.bus import subjects
from reprise_contracts.bus.question import Instance
from reprise_contracts.log.activity import ACTIVITY, Meter, Read, Reading
from reprise_contracts.time import Millis, iso

MINUTE: Millis = 60_000
HOUR: Millis = 60 * MINUTE
RECENT: Millis = 15 * MINUTE  # for so long a crash or a fault stands out
_KEYS = ("calls ", "emergency_calls ", "registrations ", "failures ")
_LONGEST_STEP: Millis = 150_000  # between two readings, for what they count to have a time
_MOST_CAUSES = 8
_GOOD = ("succeeded", "answered")


class Counts(Struct):
    succeeded: int = 0
    unsuccessful: int = 0  # busy, unanswered, cancelled, unreachable or refused
    failed: int = 0  # by the network's or a peer's fault


class Slot(Struct):
    at: str
    calls: Counts
    registrations: Counts
    gap: bool = False  # then more may have happened than is counted here


class Failures(Struct):
    request: str
    cause: str
    ours: bool  # the fault is the network's or a peer's
    count: int


class Activity(Struct):
    """The totals include what was counted during a gap, and so is in no slot."""

    minutes: int  # of each slot
    known_since: str | None
    slots: list[Slot]
    calls: Counts
    registrations: Counts
    failures: list[Failures]  # ours first, and then the commonest
    recent_faults: int  # of ours, in the last 15 minutes


class _Step(Struct):
    """What an edge counted between two times. None if that is lost with its process."""

    began: Millis
    ended: Millis
    counts: Counter[str] | None


def reading_of(answers: Iterable[Instance], at: Millis) -> Reading:
    edges = {
        each.name: Meter(
            each.counters["started_at"],
            {key: n for key, n in each.counters.items() if n and key.startswith(_KEYS)},
        )
        for each in answers
        if each.service == "edge" and "started_at" in each.counters
    }
    return Reading(at, edges)


async def keep(log: Log, reading: Reading) -> None:
    event = Read(reading.at, reading.edges)
    await log.commit(ACTIVITY, str(reading.at), lambda _: [event], likely_new=True)


async def read_for_ever(operator: Operator) -> None:
    """On each minute. A reading that cannot be taken or kept leaves a gap, which is shown."""
    while True:
        await asyncio.sleep((MINUTE - now() % MINUTE) / 1000)
        with suppress(UnavailableError):
            if (reading := reading_of(await operator.roll_call(), now())).edges:
                await keep(operator.log, reading)


async def kept_readings(log: Log) -> list[Reading]:
    found, after = list[Reading](), 0
    while page := await log.streams.page(subjects.every(ACTIVITY.kind), after):
        found += (ACTIVITY.replay([decode(ACTIVITY, each)]) for each in page)
        after = page[-1].sequence
    return found


def activity(readings: Sequence[Reading], at: Millis) -> Activity:
    """Six hours by five minutes or, while less than an hour is known, that by the minute."""
    steps = list(_steps(sorted(readings, key=lambda each: each.at), at))
    first = min((each.began for each in steps), default=at)
    width, count = (MINUTE, 60) if at - first < HOUR - MINUTE else (5 * MINUTE, 72)
    since = at - at % width - (count - 1) * width
    slots = [Slot(iso(since + n * width), Counts(), Counts()) for n in range(count)]
    whole, recent = Counter[str](), Counter[str]()
    for step in (each for each in steps if each.ended > since):
        middle = (step.began + step.ended) // 2
        if step.counts and middle >= since:
            whole += step.counts
            recent += step.counts if middle > at - RECENT else Counter()
        if step.counts is None or (step.counts and step.ended - step.began > _LONGEST_STEP):
            start, end = (max(0, each - since) // width for each in (step.began, step.ended))
            for slot in slots[start : end + 1]:
                slot.gap = True
        elif step.counts and middle >= since:
            slot = slots[min(count - 1, (middle - since) // width)]
            _add(step.counts, slot.calls, slot.registrations)
    _add(whole, calls := Counts(), registrations := Counts())
    return Activity(
        width // MINUTE,
        iso(first) if steps else None,
        slots,
        calls,
        registrations,
        _failures(whole)[:_MOST_CAUSES],
        sum(each.count for each in _failures(recent) if each.ours),
    )


def _steps(readings: Sequence[Reading], at: Millis) -> Iterator[_Step]:
    last: dict[str, tuple[Millis, Meter]] = {}
    for reading in readings:
        for edge, meter in reading.edges.items():
            began, before = last.get(edge, (meter.started_at, Meter(meter.started_at, {})))
            if meter.started_at < before.started_at:
                continue  # an edge that is being replaced may answer after its successor
            if meter.started_at > before.started_at:
                yield _Step(began, max(began, meter.started_at), None)
                began, before = meter.started_at, Meter(meter.started_at, {})
            counts, earlier = Counter(meter.counts), Counter(before.counts)
            yield _Step(min(began, reading.at), reading.at, counts - earlier)
            last[edge] = reading.at, Meter(meter.started_at, counts | earlier)
    if (latest := max((each for each, _ in last.values()), default=at)) < at - _LONGEST_STEP:
        yield _Step(latest, at, None)


def _add(counts: Counter[str], calls: Counts, registrations: Counts) -> None:
    for key, count in counts.items():
        name, *_, outcome = key.split()
        if name == "failures" or outcome == "challenged":
            continue
        which = registrations if name == "registrations" else calls
        if outcome in _GOOD:
            which.succeeded += count
        elif outcome == "failed":
            which.failed += count
        else:
            which.unsuccessful += count


def _failures(counts: Counter[str]) -> list[Failures]:
    found = [
        Failures(words[1], words[3], words[2] == "failed", count)
        for key, count in counts.items()
        if (words := key.split())[0] == "failures"
    ]
    return sorted(found, key=lambda each: (not each.ours, -each.count, each.cause))
