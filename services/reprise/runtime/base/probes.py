"""`/healthz` and `/readyz` for any process. An HTTP framework would cost more than a service."""

import asyncio
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, closing, suppress
from dataclasses import dataclass
from http import HTTPStatus

from reprise.runtime.base.errors import OperatorError
from reprise_contracts.sip.syntax import host_port

_REQUEST_S, _MOST_REQUEST_BYTES = 2, 8192


@dataclass(frozen=True)
class Health:
    why: str
    ready: bool = False  # to be sent traffic, and for a rollout to go on
    alive: bool = True  # False only where a restart would help


@asynccontextmanager
async def serve_probes(host: str, port: int, health: Callable[[], Health]) -> AsyncIterator[int]:
    """Answer on the services' own event loop, so that a stuck loop fails. Gives the port."""

    async def on_connection(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with closing(writer), suppress(OSError, EOFError, asyncio.LimitOverrunError):
            async with asyncio.timeout(_REQUEST_S):
                writer.write(_response(await reader.readuntil(b"\r\n\r\n"), health()))
                await writer.drain()

    try:
        server = await asyncio.start_server(on_connection, host, port, limit=_MOST_REQUEST_BYTES)
    except OSError as error:
        raise OperatorError(
            f"cannot answer probes on {host_port(host, port)}: {error.strerror}"
        ) from None
    with closing(server):
        yield server.sockets[0].getsockname()[1]


def _response(request: bytes, health: Health) -> bytes:
    method, _, rest = request.partition(b" ")
    path = rest.partition(b" ")[0].partition(b"?")[0]
    passes = {b"/healthz": health.alive, b"/readyz": health.ready}.get(path)
    if passes is None or method not in (b"GET", b"HEAD"):
        status, text = HTTPStatus.NOT_FOUND, "there are only GET /healthz and GET /readyz"
    else:
        status, text = HTTPStatus.OK if passes else HTTPStatus.SERVICE_UNAVAILABLE, health.why
    body = f"{text}\n".encode()
    head = (
        f"HTTP/1.1 {status.value} {status.phrase}\r\nContent-Type: text/plain\r\n"
        f"Content-Length: {len(body)}\r\nConnection: close\r\n\r\n"
    )
    return head.encode() + (b"" if method == b"HEAD" else body)
