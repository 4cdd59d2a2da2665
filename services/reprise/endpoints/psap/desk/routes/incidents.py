"""The stream of changes, an incident's story, and the call taker's actions."""

from collections.abc import AsyncIterator, Callable
from itertools import starmap

from litestar import Response, get, post
from litestar.handlers import HTTPRouteHandler
from litestar.params import FromPath, FromQuery, JSONBody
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


class Target(Struct):
    target: str


class UpTo(Struct):
    upto: int  # the id of an event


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
                    "incidents": [views.summary(psap, each, desk.area) for each in known],
                }
                yield ServerSentEventMessage(as_json(news))

        return ServerSentEvent(messages())

    @get("/incidents/{number:int}")
    async def story(number: FromPath[int]) -> Response[bytes]:
        return json_response(views.story(psap, desk.incident(number), desk.area))

    def action(name: str, act: Callable[[int, str], None]) -> HTTPRouteHandler:
        @post(f"/incidents/{{number:int}}/{name}", status_code=204, name=name)
        async def handler(request: Asked, number: FromPath[int]) -> None:
            act(number, taker(request))

        return handler

    plain = {
        "answer": psap.answer,
        "hold": psap.hold,
        "resume": psap.resume,
        "stop-passing": psap.stop_passing,
        "take": psap.take,
        "release": psap.release,
        "voice": psap.add_voice,
        "call-back": psap.call_back,
    }

    @post("/incidents/{number:int}/reply", status_code=204)
    async def reply(request: Asked, number: FromPath[int], data: JSONBody[Text]) -> None:
        psap.reply(number, data.text, taker(request))

    @post("/incidents/{number:int}/pass", status_code=204)
    async def pass_on(request: Asked, number: FromPath[int], data: JSONBody[Target]) -> None:
        psap.pass_on(number, data.target, taker(request))

    @post("/incidents/{number:int}/seen", status_code=204)
    async def seen(request: Asked, number: FromPath[int], data: JSONBody[UpTo]) -> None:
        psap.see(number, data.upto, taker(request))

    @post("/incidents/{number:int}/acknowledge", status_code=204)
    async def acknowledge(request: Asked, number: FromPath[int], data: JSONBody[UpTo]) -> None:
        psap.acknowledge(number, data.upto, taker(request))

    @post("/incidents/{number:int}/hang-up", status_code=204)
    async def hang_up(request: Asked, number: FromPath[int]) -> None:
        await psap.hang_up(number, taker(request))

    @post("/incidents/{number:int}/close", status_code=204)
    async def close(
        request: Asked, number: FromPath[int], upto: FromQuery[int | None] = None
    ) -> None:
        await psap.close(number, taker(request), upto)

    @post("/first-reply", status_code=204)
    async def first_reply(data: JSONBody[Text]) -> None:
        psap.set_first_reply(data.text)
        changes.note()

    return [
        stream,
        story,
        reply,
        pass_on,
        seen,
        acknowledge,
        hang_up,
        close,
        first_reply,
        *starmap(action, plain.items()),
    ]
