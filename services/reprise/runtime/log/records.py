"""Putting call records into their stream."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

import msgspec

from reprise_contracts.bus import subjects
from reprise_contracts.records import CallRecord, Records

AT_A_TIME = 200  # with the limits on a record's texts, well within NATS's limit for a message


def batches(records: Iterable[CallRecord]) -> Iterator[tuple[str, bytes]]:
    """The messages for at most `AT_A_TIME` records, each with its subject."""
    periods: defaultdict[str, list[CallRecord]] = defaultdict(list)
    for record in records:
        periods[subjects.records(record.started_at)].append(record)
    for subject, some in periods.items():
        yield subject, msgspec.msgpack.encode(Records(some))
