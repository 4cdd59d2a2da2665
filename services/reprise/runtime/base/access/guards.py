"""What stands before the routes of a page that has sessions."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from typing import Any
from urllib.parse import urlsplit

from litestar.connection import ASGIConnection
from litestar.exceptions import HTTPException
from litestar.types import ASGIApp, Message, Receive, Scope, Send

SIGNED_OUT = 4401  # the code with which a WebSocket is closed

_CHECK_EVERY_S = 0.25


def from_our_page(connection: ASGIConnection[Any, Any, Any, Any], _: object = None) -> None:
    """SameSite alone would let in a page on another port of the same host."""
    if connection.scope.get("method") in ("GET", "HEAD"):  # a WebSocket has no method
        return
    with suppress(ValueError):
        origin = urlsplit(connection.headers.get("origin", "")).netloc
        if origin and origin == connection.headers.get("host"):
            return
    raise HTTPException(status_code=403, detail="the Origin header must name this server")


def signed_in(cookie: str, holder: Callable[[str], str | None]) -> Callable[..., ASGIApp]:
    """Middleware that makes the session's holder the `user`, and ends what outlasts the session."""

    def middleware(app: ASGIApp) -> ASGIApp:
        async def guarded(scope: Scope, receive: Receive, send: Send) -> None:
            connection: ASGIConnection[Any, Any, Any, Any] = ASGIConnection(scope)
            from_our_page(connection)
            token = connection.cookies.get(cookie, "")
            if not (name := holder(token)):
                raise _sign_in_first()
            scope["user"] = name
            if scope.get("method") in ("GET", None):
                await _while(lambda: bool(holder(token)), app, scope, receive, send)
            else:  # an action is never left half done
                await app(scope, receive, send)

        return guarded

    return middleware


async def _while(
    admitted: Callable[[], bool], app: ASGIApp, scope: Scope, receive: Receive, send: Send
) -> None:
    """It asks again and again, as a session may run out, or be ended by another process."""
    loop, begun, ended, sized = asyncio.get_running_loop(), False, False, False
    timer: asyncio.TimerHandle

    async def noting(message: Message) -> None:
        nonlocal begun, ended, sized
        await send(message)
        begun = True
        if message["type"] == "http.response.start":
            sized = b"content-length" in dict(message["headers"])
        elif message["type"] == "http.response.body":
            ended = not message.get("more_body")
        elif message["type"] == "websocket.close":
            ended = True

    def check() -> None:
        nonlocal timer
        if admitted():
            timer = loop.call_later(_CHECK_EVERY_S, check)
        else:
            cut.reschedule(loop.time())

    timer = loop.call_later(_CHECK_EVERY_S, check)
    try:
        async with asyncio.timeout(None) as cut:
            await app(scope, receive, noting)
    except TimeoutError:
        if not cut.expired():
            raise
        if not begun:
            raise _sign_in_first() from None
        if ended or sized:  # a file that is cut short must not look whole
            return
        with suppress(OSError):  # the page may have gone first
            if "method" in scope:
                await send({"type": "http.response.body", "body": b"", "more_body": False})
            else:
                await send({"type": "websocket.close", "code": SIGNED_OUT, "reason": "signed out"})
    finally:
        timer.cancel()


def _sign_in_first() -> HTTPException:
    return HTTPException(status_code=401, detail="sign in first")
