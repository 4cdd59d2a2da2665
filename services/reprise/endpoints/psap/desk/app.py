"""The desk's HTTP: the page's files, signing in, and the guards before every other route."""

import asyncio
from contextlib import suppress
from importlib.resources import files
from pathlib import PurePath
from urllib.parse import urlsplit

from litestar import Litestar, Response, Router, get, post
from litestar.connection import ASGIConnection
from litestar.datastructures import Cookie, MutableScopeHeaders
from litestar.exceptions import HTTPException
from litestar.params import FromPath, JSONBody
from litestar.types import ASGIApp, Message, Receive, Scope, Send
from msgspec import Struct

from reprise.endpoints.psap.desk.access import SESSION_S, Access, TooSoonError
from reprise.endpoints.psap.desk.context import Asked, Connection, Context
from reprise.endpoints.psap.desk.routes import every_route
from reprise.runtime.base.errors import OperatorError

_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "media-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'none'; "
        "frame-ancestors 'none'; require-trusted-types-for 'script'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}


class Login(Struct):
    password: str
    name: str = ""


def application(desk: Context, access: Access, cookie: str) -> Litestar:
    static = {each.name: each.read_bytes() for each in (files(__package__) / "static").iterdir()}

    def signed_in(app: ASGIApp) -> ASGIApp:
        async def guarded(scope: Scope, receive: Receive, send: Send) -> None:
            connection: Connection = ASGIConnection(scope)
            _from_our_page(connection, None)
            token = connection.cookies.get(cookie, "")
            if not access.admits(token):
                raise HTTPException(status_code=401, detail="sign in first")
            scope["user"] = "desk"

            async def while_admitted(message: Message) -> None:
                if message.get("more_body") and not access.admits(token):
                    await send({"type": "http.response.body", "body": b"", "more_body": False})
                    raise asyncio.CancelledError
                await send(message)

            await app(scope, receive, while_admitted)

        return guarded

    @get(["/", "/static/{name:str}"])
    async def page(name: FromPath[str] = "index.html") -> Response[bytes]:
        if name not in static:
            raise HTTPException(status_code=404, detail="there is no such file")
        return Response(static[name], media_type=_TYPES[PurePath(name).suffix])

    @post("/sign-in", status_code=204, guards=[_from_our_page])
    async def sign_in(request: Asked, data: JSONBody[Login]) -> Response[None]:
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
        desk.changes.note()
        return Response(None, cookies=[Cookie(cookie, value="", max_age=0)])

    private = Router("/", route_handlers=[sign_out, *every_route(desk)], middleware=[signed_in])
    return Litestar(
        [page, sign_in, private],
        before_send=[_add_headers],
        exception_handlers={OperatorError: _refused, TooSoonError: _too_soon},
        request_max_body_size=16_384,
        openapi_config=None,
        logging_config=None,
        debug=False,
    )


def _from_our_page(connection: Connection, _: object) -> None:
    """SameSite alone would let in a page on another port of the same host."""
    if connection.scope.get("method") not in ("GET", "HEAD"):  # a WebSocket has none
        with suppress(ValueError):
            origin = urlsplit(connection.headers.get("origin", "")).netloc
            if origin and origin == connection.headers.get("host"):
                return
        raise HTTPException(status_code=403, detail="the Origin header must name this desk")


async def _add_headers(message: Message, _: Scope) -> None:
    if message["type"] == "http.response.start":
        headers = MutableScopeHeaders.from_message(message)
        for name, value in _HEADERS.items():
            headers.setdefault(name, value)


def _refused(_: Asked, error: OperatorError) -> Response[dict[str, str]]:
    return Response({"detail": str(error)}, status_code=409)


def _too_soon(_: Asked, error: TooSoonError) -> Response[dict[str, str]]:
    headers = {"Retry-After": str(error.wait_s)}
    return Response({"detail": str(error)}, status_code=429, headers=headers)
