"""One rtpengine, by its ng control protocol over UDP."""

import asyncio
import logging
from collections.abc import Mapping
from contextlib import suppress
from hashlib import sha256

from reprise.runtime.base.machine import random_hex
from reprise.runtime.settings import endpoint
from reprise_contracts.media import ng

logger = logging.getLogger(__name__)

_PAUSES_S = (0.04, 0.1, 0.18)  # after each sending; together, less than a call waits for us
_PING_PAUSES_S = (0.25, 0.25, 0.5)
_PING_EVERY_S = 0.25
_MOST_BYTES = 65_507  # in a datagram


class RelayError(Exception):
    """The relay has not done what was asked."""


class RefusedError(RelayError):
    """It has answered with an error."""


class Rtpengine(asyncio.DatagramProtocol):
    def __init__(self, address: str) -> None:
        self.address = address
        self.is_up = True  # until a ping says otherwise
        self._socket: asyncio.DatagramTransport | None = None
        self._waiting: dict[bytes, asyncio.Future[Mapping[str, ng.Value] | None]] = {}

    def __str__(self) -> str:
        return f"rtpengine at {self.address}"

    async def ping_for_ever(self) -> None:
        try:
            while True:
                await self.ping()
                await asyncio.sleep(_PING_EVERY_S)
        finally:
            self.close()

    def close(self) -> None:
        if self._socket:
            self._socket.close()

    async def ping(self) -> None:
        with suppress(OSError):  # there may be no route to it yet
            if not self._socket:
                self._socket, _ = await asyncio.get_running_loop().create_datagram_endpoint(
                    lambda: self, remote_addr=endpoint(self.address)
                )
        reply = await self._exchange({"command": "ping"}, _PING_PAUSES_S)
        self._found(up=reply is not None and reply.get("result") == b"pong")

    async def command(
        self, message: Mapping[str, ng.Value], *, once: bool = False
    ) -> Mapping[str, ng.Value]:
        """The reply, if it is "ok". A relay that is known to be away is not waited for.

        With `once`, the same message counts as a repeat, whichever worker sends it.
        """
        if not self.is_up:
            raise RelayError(f"{self} is away")
        cookie = sha256(ng.encode(b"", message)).hexdigest()[:32] if once else ""
        if (reply := await self._exchange(message, _PAUSES_S, cookie)) is None:
            raise RelayError(f"{self} did not answer")
        if reply.get("result") != b"ok":
            reason = reply.get("error-reason") or reply.get("message")  # the latter at a load limit
            said = reason[:200].decode(errors="replace") if isinstance(reason, bytes) else ""
            raise RefusedError(f"{self} refused: {said or 'it gave no reason'}")
        return reply

    async def _exchange(
        self, message: Mapping[str, ng.Value], pauses_s: tuple[float, ...], name: str = ""
    ) -> Mapping[str, ng.Value] | None:
        """A repeat has the same cookie, so rtpengine answers it without acting again."""
        if not self._socket:
            return None
        cookie = (name or random_hex(8)).encode()
        if len(datagram := ng.encode(cookie, message)) > _MOST_BYTES:
            raise RelayError(f"the SDP is too large for a datagram to {self}")
        if under_way := self._waiting.get(cookie):
            return await asyncio.shield(under_way)
        self._waiting[cookie] = asyncio.get_running_loop().create_future()
        reply = self._waiting[cookie]
        try:
            for pause_s in pauses_s:
                self._socket.sendto(datagram)
                await asyncio.wait([reply], timeout=pause_s)
                if reply.done():
                    return reply.result()
            return None
        finally:
            del self._waiting[cookie]
            if not reply.done():
                reply.set_result(None)

    def datagram_received(self, data: bytes, _: object) -> None:
        with suppress(ng.NgError):  # which is then the same as silence
            cookie, message = ng.decode(data)
            if (reply := self._waiting.get(cookie)) and not reply.done():
                reply.set_result(message)

    def error_received(self, error: Exception) -> None:
        if isinstance(error, ConnectionRefusedError):
            self._found(up=False)
            for reply in self._waiting.values():
                if not reply.done():
                    reply.set_result(None)

    def _found(self, *, up: bool) -> None:
        if up and not self.is_up:
            logger.info("%s answers again", self)
        elif self.is_up and not up:
            logger.warning("%s does not answer, and gets no calls until it does", self)
        self.is_up = up
