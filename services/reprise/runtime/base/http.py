"""uvicorn inside a process that has other work."""

import ssl
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import uvicorn


class GuestServer(uvicorn.Server):
    """The host keeps the signals and the logging."""

    def __init__(
        self,
        application: Callable[..., Any],
        *,
        websockets: bool = False,
        tls: ssl.SSLContext | None = None,
    ) -> None:
        config = uvicorn.Config(
            application,
            interface="asgi3",
            lifespan="off",
            ws="wsproto" if websockets else "none",
            ws_max_size=65_536,
            ws_per_message_deflate=False,
            ssl_context_factory=(lambda *_: tls) if tls else None,
            proxy_headers=False,  # or X-Forwarded-For would say who is asking
            server_header=False,
            log_config=None,
            log_level="error",
            access_log=False,
            limit_concurrency=1000,
            timeout_graceful_shutdown=1,
        )
        super().__init__(config)

    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        yield
