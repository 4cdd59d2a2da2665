"""The API for what the journal has: recent calls, and the trace of one."""

import asyncio
from typing import Annotated

from litestar import get
from litestar.di import NamedDependency
from litestar.params import FromQuery, QueryParameter
from msgspec import Struct

from reprise.console.paging import LIMIT, Cursor, Limit, Page
from reprise.ops.monitoring import journal
from reprise.ops.operator import Operator
from reprise.runtime.base.errors import NotFoundError
from reprise_contracts.explain.ladders import Ladder, ladder
from reprise_contracts.explain.summaries import Summary
from reprise_contracts.explain.verdicts import Verdict, verdict


class Trace(Struct):
    verdict: Verdict
    ladder: Ladder


@get("/calls")
async def calls(
    operator: NamedDependency[Operator],
    user: Annotated[str, QueryParameter(max_length=200, description="A number or SIP name.")] = "",
    failed: FromQuery[bool] = False,
    cursor: Cursor = 0,
    limit: Limit = LIMIT,
) -> Page[Summary]:
    """Calls, texts and registrations, the latest first."""
    page = await journal.recent(
        operator.log.streams, user=user, failed=failed, limit=limit, before=cursor
    )
    return Page(page.items, page.before or None)


@get("/trace")
async def trace(
    operator: NamedDependency[Operator], call_id: Annotated[str, QueryParameter(min_length=1)]
) -> Trace:
    """One Call-ID as a ladder, and a sentence on how it went."""
    if not (call := await journal.find_call(operator.log.streams, call_id)):
        raise NotFoundError(
            f"the journal has no Call-ID {call_id}; `[journal]` says how much of the past it keeps"
        )
    return await asyncio.to_thread(lambda: Trace(verdict(call), ladder(call)))


ROUTES = [calls, trace]
