"""A flood of emergency INVITEs from unregistered sources on loopback."""

import asyncio
import itertools
import socket
from contextlib import ExitStack

from tests.support.emergency import SOS

_serials = itertools.count()


class Flood(ExitStack):
    """Each source has an address of its own. It never acknowledges, and reads no answer."""

    def __init__(self, edge, sources, block):
        super().__init__()
        self._edge, sockets = edge, []
        for n in range(sources):
            sockets.append(self.enter_context(socket.socket(type=socket.SOCK_DGRAM)))
            sockets[-1].bind((f"127.{block}.{n // 250}.{n % 250 + 1}", 0))
        self._sockets = itertools.cycle(sockets)

    def send(self, count):
        for sock in itertools.islice(self._sockets, count):
            at, n = "{}:{}".format(*sock.getsockname()), next(_serials)
            invite = (
                f"INVITE {SOS} SIP/2.0\r\nVia: SIP/2.0/UDP {at};branch=z9hG4bKflood{n}\r\n"
                f"From: <sip:{n}@flood.invalid>;tag={n}\r\nTo: <{SOS}>\r\nCall-ID: flood{n}\r\n"
                f"CSeq: 1 INVITE\r\nContact: <sip:{at}>\r\nContent-Length: 0\r\n\r\n"
            )
            sock.sendto(invite.encode(), self._edge)

    async def run(self, rate, seconds):
        loop = asyncio.get_running_loop()
        began, sent = loop.time(), 0
        while sent < rate * seconds:
            self.send(due := int(rate * (loop.time() - began)) - sent)
            sent += due
            await asyncio.sleep(0.005)


async def ring_all(psap, rung):
    """Let every call ring, and note its Call-ID."""
    while True:
        incoming = await psap.expect("INVITE", timeout_s=3600)
        rung.append(incoming.request.call_id)
        await incoming.reply(180)
