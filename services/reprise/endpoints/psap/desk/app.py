"""The desk's HTTP: the page's files, a stream of changes, and the call taker's actions."""

import asyncio
import json
from collections.abc import AsyncIterator
from contextlib import suppress
from importlib.resources import files
from pathlib import PurePath
from typing import Any, TypeAlias
from urllib.parse import urlsplit

from litestar import Litestar, Request, Response, Router, get, post
from litestar.connection import ASGIConnection
from litestar.datastructures import Cookie, MutableScopeHeaders
from litestar.exceptions import HTTPException
from litestar.params import FromPath, JSONBody
from litestar.response import ServerSentEvent, ServerSentEventMessage
from litestar.types import Message, Scope
from msgspec import Struct

from reprise.endpoints.psap.desk import views
from reprise.endpoints.psap.desk.access import SESSION_S, Access, TooSoonError
from reprise.endpoints.psap.incident import Event
from reprise.endpoints.psap.psap import Psap
from reprise.ims.areas import Area
from reprise.runtime.agent.inbox import within
from reprise.runtime.base.errors import OperatorError

Connection: TypeAlias = ASGIConnection[Any, Any, Any, Any]
Asked: TypeAlias = Request[Any, Any, Any]

_BEAT_S = 5  # the page takes a longer silence for a lost connection
_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
        "require-trusted-types-for 'script'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}


class Password(Struct):
    password: str


class Text(Struct):
    text: str


class Changes:
    """For each open page, the incidents that it has yet to hear of. A slow page costs no more."""

    def __init__(self) -> None:
        self.over = False
        self._pages: dict[asyncio.Event, set[int]] = {}

    def note(self, event: Event | None = None) -> None:
        for news, numbers in self._pages.items():
            numbers.update([event.incident] if event else [])
            news.set()

    def end(self) -> None:
        self.over = True
        self.note()

    async def follow(self, numbers: set[int]) -> AsyncIterator[list[int]]:
        self._pages[news := asyncio.Event()] = numbers
        try:
            while not self.over:
                changed = sorted(numbers)
                numbers.clear()
                news.clear()
                yield changed
                await within(news, _BEAT_S)
        finally:
            del self._pages[news]


def application(
    psap: Psap, access: Access, changes: Changes, area: Area | None, cookie: str
) -> Litestar:
    static = {each.name: each.read_bytes() for each in (files(__package__) / "static").iterdir()}
    outline = _json(area.outline() if area else []).encode()

    def signed_in(connection: Connection, _: object) -> None:
        if not access.admits(connection.cookies.get(cookie, "")):
            raise HTTPException(status_code=401, detail="sign in first")

    @get(["/", "/static/{name:str}"])
    async def page(name: FromPath[str] = "index.html") -> Response[bytes]:
        if name not in static:
            raise HTTPException(status_code=404, detail="there is no such file")
        return Response(static[name], media_type=_TYPES[PurePath(name).suffix])

    @post("/sign-in", status_code=204)
    async def sign_in(request: Asked, data: JSONBody[Password]) -> Response[None]:
        token = await access.sign_in(data.password, request.client.host if request.client else "")
        if not token:
            raise HTTPException(status_code=401, detail="that is not the password")
        secure = request.headers.get("origin", "").startswith("https:")
        session = Cookie(
            cookie, value=token, max_age=SESSION_S, httponly=True, samesite="strict", secure=secure
        )
        return Response(None, cookies=[session])

    @post("/sign-out", status_code=204)
    async def sign_out(request: Asked) -> Response[None]:
        access.sign_out(request.cookies[cookie])
        changes.note()
        return Response(None, cookies=[Cookie(cookie, value="", max_age=0)])

    @get("/changes")
    async def stream(request: Asked) -> ServerSentEvent:
        async def messages() -> AsyncIterator[ServerSentEventMessage]:
            async for numbers in changes.follow(set(psap.incidents)):
                if not access.admits(request.cookies[cookie]):
                    return
                known = (psap.incidents[n] for n in numbers if n in psap.incidents)
                incidents = [views.summary(psap, each) for each in known]
                yield ServerSentEventMessage(
                    _json({"first_reply": psap.first_reply, "incidents": incidents})
                )

        return ServerSentEvent(messages())

    @get("/area")
    async def rings() -> Response[bytes]:
        return Response(outline, media_type="application/json")

    @get("/incidents/{number:int}")
    async def story(number: FromPath[int]) -> Response[bytes]:
        if not (incident := psap.incidents.get(number)):
            raise HTTPException(status_code=404, detail=f"there is no incident {number}")
        told = _json(views.story(psap, incident, area))
        return Response(told.encode(), media_type="application/json")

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

    actions = [reply, add_voice, call_back, hang_up, close, first_reply, sign_out]
    private = Router("/", route_handlers=[stream, rings, story, *actions], guards=[signed_in])
    return Litestar(
        [page, sign_in, private],
        guards=[_from_our_page],
        before_send=[_add_headers],
        exception_handlers={OperatorError: _refused, TooSoonError: _too_soon},
        request_max_body_size=16_384,
        openapi_config=None,
        logging_config=None,
        debug=False,
    )


def _json(value: object) -> str:
    """In ASCII, as a caller's header may hold bytes that are no UTF-8."""
    return json.dumps(value, separators=(",", ":"))


def _from_our_page(connection: Connection, _: object) -> None:
    """SameSite alone would let in a page on another port of the same host."""
    if connection.scope.get("method") == "POST":
        with suppress(ValueError):
            origin = urlsplit(connection.headers.get("origin", "")).netloc
            if origin and origin == connection.headers.get("host"):
                return
        raise HTTPException(status_code=403, detail="the Origin header must name this desk")


async def _add_headers(message: Message, _: Scope) -> None:
    if message["type"] == "http.response.start":
        MutableScopeHeaders.from_message(message).update(_HEADERS)


def _refused(_: Asked, error: OperatorError) -> Response[dict[str, str]]:
    return Response({"detail": str(error)}, status_code=409)


def _too_soon(_: Asked, error: TooSoonError) -> Response[dict[str, str]]:
    headers = {"Retry-After": str(error.wait_s)}
    return Response({"detail": str(error)}, status_code=429, headers=headers)
