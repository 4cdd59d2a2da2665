"""The desk's HTTP: the page's files, signing in, and the guards before every other route."""

from importlib.resources import files
from pathlib import PurePath

from litestar import Litestar, Response, Router, get, post
from litestar.datastructures import Cookie, MutableScopeHeaders
from litestar.exceptions import HTTPException
from litestar.params import FromPath, JSONBody
from litestar.types import Message, Scope
from msgspec import Struct

from reprise.endpoints.psap.desk.access import SESSION_S, Access, TooSoonError
from reprise.endpoints.psap.desk.context import Asked, Changes, Connection, Context
from reprise.endpoints.psap.desk.routes import every_route
from reprise.endpoints.psap.desk.routes.incidents import Text
from reprise.endpoints.psap.psap import Psap
from reprise.endpoints.psap.takers import SHARED
from reprise.ims.areas import Area
from reprise.runtime.base.access.guards import from_our_page, signed_in
from reprise.runtime.base.errors import OperatorError

__all__ = ["Asked", "Changes", "Connection", "Password", "Text", "application", "pages"]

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


class Password(Struct):
    password: str
    name: str = ""  # with none, it is the shared password


def application(
    psap: Psap, access: Access, changes: Changes, area: Area | None, cookie: str
) -> Litestar:
    return pages(Context(psap, changes, area), access, cookie)


def pages(desk: Context, access: Access, cookie: str) -> Litestar:
    static = {each.name: each.read_bytes() for each in (files(__package__) / "static").iterdir()}

    @get(["/", "/static/{name:str}"])
    async def page(name: FromPath[str] = "index.html") -> Response[bytes]:
        if name not in static:
            raise HTTPException(status_code=404, detail="there is no such file")
        return Response(static[name], media_type=_TYPES[PurePath(name).suffix])

    @get("/sign-in")
    async def logins() -> dict[str, bool]:
        names = access.takers.current().keys()
        return {"shared": SHARED in names, "named": bool(names - {SHARED})}

    @post("/sign-in", status_code=204, guards=[from_our_page])
    async def sign_in(request: Asked, data: JSONBody[Password]) -> Response[None]:
        client, named = request.client.host if request.client else "", bool(data.name.strip())
        if not (named or SHARED in access.takers.current()):
            raise HTTPException(status_code=401, detail="give your name as well")
        if not (token := await access.sign_in(data.password, client, data.name)):
            wrong = "the name or the password is wrong" if named else "that is not the password"
            raise HTTPException(status_code=401, detail=wrong)
        secure = request.scope["scheme"] == "https" or request.headers.get("origin", "").startswith(
            "https:"
        )
        session = Cookie(
            cookie, value=token, max_age=SESSION_S, httponly=True, samesite="strict", secure=secure
        )
        return Response(None, cookies=[session])

    @post("/sign-out", status_code=204)
    async def sign_out(request: Asked) -> Response[None]:
        access.sign_out(request.cookies[cookie])
        return Response(None, cookies=[Cookie(cookie, value="", max_age=0)])

    private = Router(
        "/",
        route_handlers=[sign_out, *every_route(desk)],
        middleware=[signed_in(cookie, access.taker)],
    )
    return Litestar(
        [page, logins, sign_in, private],
        before_send=[_add_headers],
        exception_handlers={OperatorError: _refused, TooSoonError: _too_soon},
        request_max_body_size=16_384,
        openapi_config=None,
        logging_config=None,
        debug=False,
    )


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
