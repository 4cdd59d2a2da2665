"""The API for the audit: who changed what, and the emergency and override calls."""

from datetime import UTC, datetime
from typing import Annotated, TypeAlias

from litestar import get
from litestar.di import NamedDependency
from litestar.params import FromQuery, QueryParameter

from reprise.console.paging import LIMIT, Cursor, Limit, Page
from reprise.ops.audit import calls as audited_calls
from reprise.ops.audit import changes as audited_changes
from reprise.ops.audit.calls import AuditedCall, Kind
from reprise.ops.audit.changes import Change
from reprise.ops.audit.search import Search
from reprise.ops.operator import Operator

Since: TypeAlias = Annotated[
    datetime | None, QueryParameter(name="from", description="The earliest time.")
]
Until: TypeAlias = Annotated[datetime | None, QueryParameter(description="Only what came before.")]
Part: TypeAlias = Annotated[
    str, QueryParameter(max_length=200, description="A number, or a part of one.")
]
By: TypeAlias = Annotated[
    str, QueryParameter(max_length=200, description="Part of an operator's name, or of a way.")
]

_LAST = 253_402_300_799_000  # the end of the year 9999


@get("/audit/changes")
async def changes(
    operator: NamedDependency[Operator],
    number: Part = "",
    by: By = "",
    from_: Since = None,
    to: Until = None,
    cursor: Cursor = 0,
    limit: Limit = LIMIT,
) -> Page[Change]:
    """Changes to subscribers and operators, the latest first. Secrets are only named."""
    search = _search(number, from_, to)
    return Page(*await audited_changes.changes(operator.log, search, by, cursor, limit))


@get("/audit/calls")
async def calls(
    operator: NamedDependency[Operator],
    number: Part = "",
    kind: FromQuery[Kind | None] = None,
    from_: Since = None,
    to: Until = None,
    cursor: Cursor = 0,
    limit: Limit = LIMIT,
) -> Page[AuditedCall]:
    """Emergency and override calls, the latest first, one item for each."""
    search = _search(number, from_, to)
    return Page(*await audited_calls.calls(operator.log, search, kind, cursor, limit))


def _search(number: str, since: datetime | None, until: datetime | None) -> Search:
    """A time with no zone is in UTC."""
    times = (each and each.replace(tzinfo=each.tzinfo or UTC) for each in (since, until))
    bounds = (min(max(1, int(at.timestamp() * 1000)), _LAST) if at else 0 for at in times)
    return Search(number.strip(), *bounds)
