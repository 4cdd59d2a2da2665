"""The API for what the log remembers: a user's history, and the audit."""

from typing import Any, Literal, TypeAlias

from litestar import get
from litestar.di import NamedDependency
from litestar.params import FromQuery

from reprise.console.paging import LIMIT, Cursor, Limit, Page, scan
from reprise.console.subscribers import Name
from reprise.ops.operator import Operator
from reprise.ops.views import History, event_views, history_of
from reprise.runtime.log import decode
from reprise_contracts.bus import subjects
from reprise_contracts.log.catalogue import AGGREGATES
from reprise_contracts.log.emergency import EMERGENCIES
from reprise_contracts.log.override import OVERRIDES

Events: TypeAlias = Page[dict[str, Any]]


@get("/subscribers/{name:str}/history")
async def history(
    operator: NamedDependency[Operator], name: Name, cursor: Cursor = 0, limit: Limit = LIMIT
) -> Events:
    """A subscriber's events, oldest first. `limit` counts records, and one may hold several."""
    key = (await operator.find(name)).subscriber.key
    return await _events(operator, await history_of(operator.log, key), cursor, limit)


@get("/audit")
async def audit(
    operator: NamedDependency[Operator],
    kind: FromQuery[Literal["override", "emergency"] | None] = None,
    cursor: Cursor = 0,
    limit: Limit = LIMIT,
) -> Events:
    """The events of override and emergency calls, oldest first."""
    kinds = [kind] if kind else [OVERRIDES.kind, EMERGENCIES.kind]
    return await _events(operator, History(list(map(subjects.every, kinds)), {}), cursor, limit)


async def _events(operator: Operator, history: History, cursor: int, limit: int) -> Events:
    page, events = await scan(operator.log.streams, history.subjects, cursor, limit), []
    for stored in page.items:
        kind = subjects.kind_in(stored.subject)
        record = decode(AGGREGATES[kind], stored)
        if history.has(kind, record):
            events += event_views(stored.sequence, record)
    return Page(events, page.next)
