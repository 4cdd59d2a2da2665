"""The event log: replay one aggregate, or append to it with compare-and-set."""

import asyncio
import logging
from collections.abc import AsyncIterator, Callable, Sequence
from typing import Any, Generic, TypeVar
from weakref import WeakValueDictionary

import msgspec
from msgspec import Struct
from msgspec.structs import replace

from reprise.runtime.base.clock import now
from reprise.runtime.base.errors import LastingError, UnavailableError
from reprise.runtime.log.group_commit import GroupCommit, Written
from reprise.runtime.log.loaded import Loaded as Loaded
from reprise.runtime.log.streams import FURTHEST, THE_LOG, ConflictError, Stored, Streams
from reprise.runtime.log.tail import Tail
from reprise.runtime.log.wake_writer import Alarms
from reprise_contracts.author import Author
from reprise_contracts.bus import subjects
from reprise_contracts.log.aggregate import SNAPSHOT_EVERY, Aggregate, Record
from reprise_contracts.time import Millis

logger = logging.getLogger(__name__)

S = TypeVar("S")
E = TypeVar("E")

_MOST_RACES = 20


class Append(Struct, Generic[S, E], frozen=True):
    """Events that were decided on a state, and may land only while that state stands."""

    aggregate: Aggregate[S, E]
    key: str
    on: Loaded[S]
    events: Sequence[E]
    by: Author | None = None


class Log:
    """Every method raises UnavailableError when the log cannot be reached."""

    def __init__(self, streams: Streams, tail: Tail | None = None) -> None:
        self.streams, self.tail = streams, tail
        self._alarms = Alarms(streams)
        self._together = GroupCommit(streams)
        self._turns: WeakValueDictionary[tuple[str, str], asyncio.Lock] = WeakValueDictionary()

    def at_hand(self, aggregate: Aggregate[S, Any], key: str) -> Loaded[S] | None:
        """The state, if no read is needed for it."""
        return self.tail.get(subjects.aggregate(aggregate.kind, key)) if self.tail else None

    async def load(
        self, aggregate: Aggregate[S, Any], key: str, *, hurried: bool = False
    ) -> Loaded[S]:
        """A `hurried` read does not wait for an election, and so may be out of date."""
        subject, tail = subjects.aggregate(aggregate.kind, key), self.tail
        if tail and not tail.is_in_touch and tail.get(subject):
            await tail.catch_up(self.streams)
        if tail and (cached := tail.get(subject)):
            return cached
        era = tail.era if tail else 0
        last = stored = await self.streams.get(last_by_subj=subject, hurried=hurried)
        records: list[Record[S, Any]] = []
        while stored.sequence:
            records.append(record := decode(aggregate, stored))
            if record.stands_alone:
                break
            stored = await self.streams.at(subject, record.previous, hurried=hurried)
            if not stored.sequence:
                raise UnavailableError(THE_LOG, "was trimmed while it was being read")
        state, until = aggregate.replay(reversed(records)), records[0].kept_until if records else 0
        loaded = Loaded(state, last.sequence, len(records), until)
        if tail and last.certain:
            tail.offer(aggregate.kind, subject, loaded, era)
        elif tail and tail.knows_newer(subject, loaded.version):
            raise UnavailableError(THE_LOG, "has no leader, and its replicas are behind")
        return loaded

    def doubt(self, aggregate: Aggregate[Any, Any], key: str) -> None:
        """Have the next `load` read the log, and not the cache."""
        if self.tail:
            self.tail.doubt(subjects.aggregate(aggregate.kind, key))

    async def commit(
        self,
        aggregate: Aggregate[S, E],
        key: str,
        decide: Callable[[S], Sequence[E]],
        *,
        likely_new: bool = False,
        by: Author | None = None,
    ) -> Loaded[S]:
        """Append what `decide` gives, deciding again if another writer came first.

        An aggregate that is `likely_new` is not read, unless the append shows that it exists.
        """
        # Writers in this process take turns: a PBX registers all its users on one flow at once.
        async with self._turns.setdefault((aggregate.kind, key), asyncio.Lock()):
            for race in range(_MOST_RACES):
                guess = likely_new and not race and decide(aggregate.initial)
                loaded = Loaded(aggregate.initial) if guess else await self.load(aggregate, key)
                try:
                    return await self.append(
                        Append(aggregate, key, loaded, guess or decide(loaded.state), by=by)
                    )
                except ConflictError:
                    continue
        raise UnavailableError(THE_LOG, "has too many writers for one user")

    async def append(self, append: Append[S, Any]) -> Loaded[S]:
        """Raises ConflictError if the state has moved on."""
        if not append.events:
            return append.on
        after, (subject, data, headers) = _written(append)
        era = self.tail.era if self.tail else 0
        try:
            await self._arm(append, after.state)
            sequence = await self._together.append((subject, data, headers))
        except (ConflictError, UnavailableError):
            if self.tail:
                self.tail.doubt(subject)
            raise
        after = replace(after, version=sequence)
        if self.tail:
            self.tail.offer(append.aggregate.kind, subject, after, era)
        return after

    async def append_all(self, appends: Sequence[Append[Any, Any]]) -> None:
        """All or none. Raises ConflictError if any of the states has moved on."""
        written = [_written(append) for append in appends]
        for append, (after, _) in zip(appends, written, strict=True):
            await self._arm(append, after.state)
        try:
            await self.streams.append_all([record for _, record in written])
        finally:
            if self.tail:
                for _, (subject, _, _) in written:
                    self.tail.doubt(subject)

    async def _arm(self, append: Append[S, Any], after: S) -> None:
        """Set the wake-up first: a needless one is harmless, and a missing one is not.

        A deadline that only moves later needs none, as the earlier wake-up will set the next.
        """
        if due_at := append.aggregate.due_at:
            before, at = due_at(append.on.state), due_at(after)
            if at and not now() < before <= at:
                await self.wake(append.aggregate, append.key, at, after=append.on.version)

    async def wake(
        self, aggregate: Aggregate[Any, Any], key: str, at: Millis, *, after: int = -1
    ) -> None:
        """`after` is the version that an append, for which this is set, is about to replace."""
        await self._alarms.set(aggregate.kind, key, at, after)

    async def erase_history(self, aggregate: Aggregate[Any, Any], key: str, before: int) -> None:
        """Overwrite the records before one that holds a snapshot."""
        subject = subjects.aggregate(aggregate.kind, key)
        doomed = [stored.sequence async for stored in self.read(subject)]
        await asyncio.gather(*(self.streams.overwrite(at, subject) for at in doomed if at < before))

    async def keep_last(self, aggregate: Aggregate[Any, Any], key: str, count: int) -> None:
        """Overwrite all but the last records, which must be enough to hold a snapshot."""
        subject = subjects.aggregate(aggregate.kind, key)
        held = [stored.sequence async for stored in self.read(subject)]
        await asyncio.gather(*(self.streams.overwrite(at, subject) for at in held[:-count]))

    async def read(self, pattern: str, after: int = 0) -> AsyncIterator[Stored]:
        """The records under a subject or a wildcard, oldest first."""
        while page := await self.streams.page(pattern, after):
            after = page[-1].sequence
            for stored in page:
                yield stored


def decode(aggregate: Aggregate[S, E], stored: Stored) -> Record[S, E]:
    try:
        return aggregate.decoder.decode(stored.data)
    except msgspec.DecodeError:
        cause = f"has a record, number {stored.sequence}, that this version cannot read"
        logger.error("%s %s", THE_LOG, cause)
        raise LastingError(THE_LOG, cause) from None


def lifetime(until: Millis, at: Millis) -> dict[str, str]:
    """The header that has the server forget a record then. 0 is never."""
    ends = 0 < until < at + FURTHEST
    return {"Nats-TTL": f"{max(1, (until - at) // 1000 + 1)}s"} if ends else {}


def _written(append: Append[S, Any]) -> tuple[Loaded[S], Written]:
    """The state after an append, and the subject, data and headers of its record."""
    aggregate, on, at = append.aggregate, append.on, now()
    state = aggregate.apply(on.state, append.events)
    headers = {"Nats-Expected-Last-Subject-Sequence": str(on.version)}
    # A record that outlived a later one would bring its state back. Lifetimes are whole seconds.
    until = aggregate.keep_until(state) if aggregate.keep_until else 0
    until = until and max(until, on.kept_until + 1000)
    headers |= lifetime(until, at)
    # No record may lean on one that will expire.
    snap = on.version and (on.unsnapped >= SNAPSHOT_EVERY or until or on.kept_until)
    snapshot = state if snap else None
    record = Record(append.key, at, list(append.events), on.version, snapshot, until, append.by)
    subject = subjects.aggregate(aggregate.kind, append.key)
    after = Loaded(state, 0, 1 if snap else on.unsnapped + 1, until)
    return after, (subject, msgspec.json.encode(record), headers)
