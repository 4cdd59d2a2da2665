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
from reprise_contracts.explain.verdicts import Verdict, only_attempt, verdict


class Trace(Struct):
    verdict: Verdict
    ladder: Ladder


@get("/calls")
async def calls(
    operator: NamedDependency[Operator],
    user: Annotated[
        str, QueryParameter(max_length=200, description="A number or SIP name, or a part of one.")
    ] = "",
    failed: FromQuery[bool] = False,
    cursor: Cursor = 0,
    limit: Limit = LIMIT,
) -> Page[Summary]:
    """Calls, texts and registrations, the latest first."""
    page = await journal.recent(
        operator.log.streams, user=user, failed=failed, limit=limit, before=cursor, partly=True
    )
    return Page(page.items, page.before or None)


@get("/trace")
async def trace(
    operator: NamedDependency[Operator],
    call_id: Annotated[str, QueryParameter(min_length=1)],
    at: Annotated[int, QueryParameter(ge=0, description="That of one item of `calls`.")] = 0,
) -> Trace:
    """One Call-ID as a ladder, and a sentence on how its last attempt went, or that of `at`."""
    if not (call := await journal.find_call(operator.log.streams, call_id)):
        raise NotFoundError(
            f"the journal has no Call-ID {call_id}; `[journal]` says how much of the past it keeps"
        )
    if not (shown := await asyncio.to_thread(only_attempt, call, at) if at else call):
        raise NotFoundError(f"the journal has the Call-ID {call_id}, but no attempt of that time")
    return await asyncio.to_thread(lambda: Trace(verdict(shown), ladder(shown)))
