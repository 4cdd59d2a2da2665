"""The desk's listener, in the event loop of its answering point."""

import asyncio
import socket
import ssl
from typing import Self

from reprise.endpoints.psap.desk.access import Access
from reprise.endpoints.psap.desk.app import pages
from reprise.endpoints.psap.desk.context import Changes, Context
from reprise.endpoints.psap.desk.maps import Maps
from reprise.endpoints.psap.psap import Psap
from reprise.endpoints.psap.takers import Takers
from reprise.ims.areas import Area
from reprise.runtime.base.errors import OperatorError
from reprise.runtime.base.http import GuestServer
from reprise.runtime.ports import REMEDIES
from reprise_contracts.sip.syntax import host_port


class Desk:
    """Serves a `psap` that has been entered. Raises OperatorError."""

    def __init__(
        self,
        psap: Psap,
        host: str,
        port: int,
        *,
        area: Area | None = None,
        password: str = "",
        tls: ssl.SSLContext | None = None,
        maps: Maps | None = None,
    ) -> None:
        self._maps = maps or Maps()
        self._psap, self._address, self._area, self._password = psap, (host, port), area, password
        self._changes, self._tls = Changes(), tls

    async def __aenter__(self) -> Self:
        host = self._address[0]
        try:
            family = socket.AF_INET6 if ":" in host else socket.AF_INET
            listener = socket.create_server(self._address, family=family)
        except OSError as error:
            cause = REMEDIES.get(error.errno or 0, error.strerror)
            raise OperatorError(
                f"the desk cannot listen on {host_port(*self._address)}: {cause}"
            ) from None
        try:
            # Only now, or a password would be made and stored that nobody is shown.
            access = Access(self._psap.store, self._password, Takers(self._psap.options.data))
        except OperatorError:
            listener.close()
            raise
        port = listener.getsockname()[1]
        self.url = f"{'https' if self._tls else 'http'}://{host_port(host, port)}"
        self.new_password = access.generated
        # A browser keeps one jar for all the ports of a host, and plain HTTP cannot replace a
        # cookie that HTTPS has set.
        cookie = f"desk-tls-{port}" if self._tls else f"desk-{port}"
        desk = Context(self._psap, self._changes, self._area, self._maps)
        self._server = GuestServer(pages(desk, access, cookie), websockets=True, tls=self._tls)
        self._psap.watchers.append(self._changes.note)
        self._serving = asyncio.create_task(self._server.serve([listener]))
        return self

    async def __aexit__(self, *_: object) -> None:
        self._psap.watchers.remove(self._changes.note)
        self._changes.end()
        self._server.should_exit = True
        await self._serving
