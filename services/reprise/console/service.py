"""The console as a service: an HTTP server on `[listen] http`, and the backups of `[backup]`."""

import asyncio
import logging
import socket

from reprise.console.app import application
from reprise.ops import token
from reprise.ops.backup.schedule import Schedule
from reprise.ops.config.console import certificates_of
from reprise.ops.monitoring.activity import read_for_ever
from reprise.ops.monitoring.tracing import export_for_ever
from reprise.ops.operator import Operator
from reprise.runtime.base.errors import OperatorError
from reprise.runtime.base.http import GuestServer
from reprise.runtime.base.tasks import Tasks
from reprise.runtime.ports import REMEDIES
from reprise.runtime.service import Runtime, Service
from reprise.runtime.settings import endpoint

logger = logging.getLogger(__name__)


class Console(Service):
    service = "console"
    needs_log = False  # it must be there to say that the log is not

    def __init__(self, runtime: Runtime, name: str) -> None:
        super().__init__(runtime, name)
        if (secret := token.given()) is None:
            logger.warning(
                "the API is closed to all but named operators: set %s or %s",
                token.VALUE,
                token.FILE,
            )
        operator, certificates = Operator(runtime.bus), certificates_of(self.settings)
        self._backups = Schedule(operator.log.streams, lambda: self.settings)
        pages = application(operator, self.settings, secret, lambda: self.settings, self._backups)
        self._server = GuestServer(pages, tls=certificates.listening if certificates else None)
        self._chores = Tasks()

    def counters(self) -> dict[str, int]:
        return self._backups.counters()

    async def open(self) -> None:
        self._serving = asyncio.create_task(
            self._server.serve([_listen(self.settings.listen.http)])
        )

    async def start(self) -> None:
        self._chores.spawn(export_for_ever(self.runtime))
        self._chores.spawn(self._backups.run())
        self._chores.spawn(read_for_ever(Operator(self.runtime.bus)))

    async def drain(self) -> None:
        self._server.should_exit = True
        await self._chores.finish(0)
        await self._serving


def _listen(address: str) -> socket.socket:
    if not address:
        raise OperatorError('the console needs an address, such as [listen] http = "0.0.0.0:8080"')
    host, port = endpoint(address)
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        return socket.create_server((host, port), family=family)
    except OSError as error:
        remedy = REMEDIES.get(error.errno or 0, error.strerror)
        raise OperatorError(f"cannot listen on {address} for the console: {remedy}") from None
