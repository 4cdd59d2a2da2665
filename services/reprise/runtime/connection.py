"""The connection to NATS, for a service and for an operator's command alike."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import nats
from nats.aio.client import Client

from reprise.runtime.datadir import BusAccess
from reprise.runtime.errors import OperatorError

if TYPE_CHECKING:
    from faststream.nats import NatsBroker

logger = logging.getLogger(__name__)


class Connection:
    """It reconnects for ever, and soon: while it is down, this process serves nobody."""

    def __init__(self, access: BusAccess, name: str) -> None:
        self.on_reconnect: list[Callable[[], None]] = []
        self._access = access
        self._urls = ", ".join(access.urls)
        self._refused = asyncio.Event()
        self._last_error = ""
        self._options: dict[str, Any] = {
            "name": name,
            "connect_timeout": 1,
            "max_reconnect_attempts": -1,
            "reconnect_time_wait": 0.1,
            "ping_interval": 1,
            "max_outstanding_pings": 2,
            "drain_timeout": 2,
            "error_cb": self._on_error,
            "reconnected_cb": self._on_reconnected,
        }

    @cached_property
    def broker(self) -> "NatsBroker":
        # FastStream takes longer to import than an operator's command takes to run.
        from faststream.nats import NatsBroker
        from faststream.security import SASLPlaintext

        access = self._access
        login = SASLPlaintext(access.user, access.password) if access.user else None
        return NatsBroker(
            access.urls, security=login, logger=None, graceful_timeout=2, **self._options
        )

    async def open(self, timeout_s: float | None) -> Client:
        """Connect the broker, as a service does."""
        return await self._until_open(self.broker.connect(), timeout_s)

    async def open_bare(self, timeout_s: float | None) -> Client:
        """Connect with no broker, as a command does."""
        access = self._access
        login = {"user": access.user, "password": access.password} if access.user else {}
        connecting = nats.connect(list(access.urls), **login, **self._options)
        return await self._until_open(connecting, timeout_s)

    async def _until_open(self, attempt: Awaitable[Client], timeout_s: float | None) -> Client:
        connecting = asyncio.ensure_future(attempt)
        refused = asyncio.ensure_future(self._refused.wait())
        try:
            await asyncio.wait(
                (connecting, refused), timeout=timeout_s, return_when="FIRST_COMPLETED"
            )
            if connecting.done():
                return connecting.result()
        finally:
            connecting.cancel()
            refused.cancel()
        if self._refused.is_set():
            raise OperatorError(f"the NATS server at {self._urls} refused the user or the password")
        raise OperatorError(f"no NATS server answers at {self._urls}; is the network running?")

    async def _on_error(self, error: Exception) -> None:
        if "authorization violation" in str(error).lower():
            self._refused.set()
        if (kind := type(error).__name__) != self._last_error:
            self._last_error = kind
            logger.info("bus: %s", str(error) or kind)

    async def _on_reconnected(self) -> None:
        logger.info("bus: connected again")
        self._last_error = ""
        for notify in self.on_reconnect:
            notify()
