"""The stream of changes, an incident's story, and the call taker's actions."""

from collections.abc import AsyncIterator

from litestar import Response, get, post
from litestar.params import FromPath, JSONBody
from litestar.response import ServerSentEvent, ServerSentEventMessage
from msgspec import Struct

from reprise.endpoints.psap.desk import views
from reprise.endpoints.psap.desk.context import (
    Asked,
    Context,
    Routes,
    as_json,
    json_response,
    taker,
)


class Text(Struct):
    text: str


def routes(desk: Context) -> Routes:
    psap, changes = desk.psap, desk.changes

    @get("/changes")
    async def stream(request: Asked) -> ServerSentEvent:
        async def messages() -> AsyncIterator[ServerSentEventMessage]:
            async for numbers in changes.follow(set(psap.incidents)):
                known = (psap.incidents[n] for n in numbers if n in psap.incidents)
                news = {
                    "taker": taker(request),
                    "first_reply": psap.first_reply,
                    "incidents": [views.summary(psap, each) for each in known],
                }
                yield ServerSentEventMessage(as_json(news))

        return ServerSentEvent(messages())

    @get("/incidents/{number:int}")
    async def story(number: FromPath[int]) -> Response[bytes]:
        return json_response(views.story(psap, desk.incident(number), desk.area))

    @post("/incidents/{number:int}/reply", status_code=204)
    async def reply(number: FromPath[int], data: JSONBody[Text]) -> None:
        psap.reply(number, data.text)

    @post("/incidents/{number:int}/voice", status_code=204)
    async def add_voice(number: FromPath[int]) -> None:
        psap.add_voice(number)

    @post("/incidents/{number:int}/call-back", status_code=204)
    async def call_back(number: FromPath[int]) -> None:
        psap.call_back(number)

    @post("/incidents/{number:int}/hang-up", status_code=204)
    async def hang_up(number: FromPath[int]) -> None:
        await psap.hang_up(number)

    @post("/incidents/{number:int}/close", status_code=204)
    async def close(number: FromPath[int]) -> None:
        await psap.close(number)

    @post("/first-reply", status_code=204)
    async def first_reply(data: JSONBody[Text]) -> None:
        psap.set_first_reply(data.text)
        changes.note()

    return [stream, story, reply, add_voice, call_back, hang_up, close, first_reply]
