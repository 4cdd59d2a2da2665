"""A user agent on a WebSocket, which like a browser knows no address of its own."""

import asyncio
from contextlib import suppress

from websockets.exceptions import ConnectionClosed

from reprise.endpoints.agent import UserAgent
from reprise_contracts.sip.flow import Flow
from reprise_contracts.sip.parser import parse


class WebSocketAgent(UserAgent):
    """`socket` is an open connection of the library `websockets`."""

    def __init__(self, account, domain, socket, scheme="ws"):
        uri, edge = f"sip:{account.columns['user']}@{domain}", socket.remote_address[:2]
        super().__init__(uri, transport=scheme, proxy=edge, credentials=account.credentials())
        self.account, self.number, self.socket = account, account.number, socket
        self._flow, self._unsent = Flow(self.layer.name, scheme, *edge, 1), asyncio.Queue()
        transports = self.layer.transports
        transports.address = lambda _: "k3v9.invalid"
        transports.open_flow = lambda _: self._flow
        transports.send = lambda _, data, **__: self._unsent.put_nowait(data) or True

    @property
    def contact(self):
        return f"sip:{id(self):x}@k3v9.invalid;transport=ws"

    async def __aenter__(self):
        self._pumps = [asyncio.create_task(each()) for each in (self._read, self._write)]
        return self

    async def __aexit__(self, *details):
        await super().__aexit__(*details)
        for pump in self._pumps:
            pump.cancel()
        await self.socket.close()

    async def _read(self):
        with suppress(ConnectionClosed):
            while True:
                self.layer.received(parse(await self.socket.recv(decode=False)), self._flow)

    async def _write(self):
        with suppress(ConnectionClosed):
            while True:
                await self.socket.send(await self._unsent.get())
