"""The API for texts from machines."""

from litestar import get, post
from litestar.di import NamedDependency
from litestar.params import FromPath, JSONBody

from reprise.console.paging import Cursor
from reprise.ops import texts
from reprise.ops.operator import Operator


@post("/texts", status_code=202)
async def send_text(operator: NamedDependency[Operator], data: JSONBody[texts.Order]) -> texts.Sent:
    """Send a text to subscribers, groups or all. With 202 it is in the log, and will go."""
    return await texts.send(operator, data)


@get("/texts/{id:str}")
async def text_status(
    operator: NamedDependency[Operator], id: FromPath[str], cursor: Cursor = 0
) -> texts.Status:
    """Who has a text: the counts, and up to 1,000 of its recipients."""
    return await texts.status(operator, id, cursor=cursor)


ROUTES = [send_text, text_status]
