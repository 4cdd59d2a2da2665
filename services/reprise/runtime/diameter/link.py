"""One TCP connection with a Diameter peer, whichever end made it (RFC 6733 §5, RFC 3539)."""

import asyncio
import logging
from collections import Counter
from collections.abc import Awaitable, Callable, Mapping
from contextlib import suppress
from itertools import count
from typing import TypeAlias

from msgspec.structs import replace

from reprise.runtime.base.clock import now, steady
from reprise.runtime.base.errors import UnavailableError
from reprise.runtime.base.machine import entropy
from reprise.runtime.base.tasks import Tasks
from reprise.runtime.settings import Settings, endpoint
from reprise_contracts.diameter import base
from reprise_contracts.diameter import dictionary as d
from reprise_contracts.diameter.avp import Avp, DiameterError
from reprise_contracts.diameter.base import Node
from reprise_contracts.diameter.message import Framer, FramingError, Message, check, decode, salvage
from reprise_contracts.diameter.results import Code

logger = logging.getLogger(__name__)

Handler: TypeAlias = Callable[["Link", Message], Awaitable[Message]]
"""Answers a request. DiameterError becomes its error answer, and UnavailableError a 3004."""

MOST_IN_FLIGHT = 2048  # requests, in each direction
_MOST_UNSENT_BYTES = 8 << 20
_GREETING_S = 5
_FAREWELL_S = 1


class Local:
    """Our end of every link."""

    def __init__(self, settings: Settings, application: int = d.CX) -> None:
        own, self.application = settings.diameter, application
        self.node = Node(own.host or f"reprise.{settings.domain}", own.realm or settings.domain)
        self.limits, self.watchdog_s = settings.limits, own.watchdog
        self.counters: Counter[str] = Counter()
        started_s = now() // 1000
        self._session = f"{self.node.host};{started_s};{{}};{entropy().getrandbits(32):x}"
        self._ids = count(started_s << 20 | entropy().getrandbits(20))  # RFC 6733 §3

    def next_id(self) -> int:
        return next(self._ids) % 2**32

    def session(self) -> str:
        """A new Session-Id."""
        return self._session.format(self.next_id())


class Link(asyncio.Protocol):
    """A listener makes one for each connection, and `Link.connect` makes one to a peer."""

    _transport: asyncio.Transport

    def __init__(
        self,
        local: Local,
        handlers: Mapping[int, Handler],
        *,
        admits: Callable[[str], bool] | None = None,
        on_change: Callable[["Link"], None] = lambda _: None,
    ) -> None:
        """`admits` says which IP addresses may send a CER. `on_change` follows `is_open`."""
        self.local, self._handlers = local, handlers
        self._admits, self._on_change = admits, on_change
        self.peer = Node("", "")
        self.address = ""  # the peer's IP address
        self.is_open = False  # capabilities have been exchanged, and the link has not ended
        self.suspect = False  # a watchdog request is overdue, so other peers are to be preferred
        self.ended = asyncio.Event()
        self.cause = ""  # of its end
        self._framer = Framer(local.limits.diameter_bytes)
        self._waiting: dict[int, asyncio.Future[Message | None]] = {}
        self.is_relay = False  # of a peer that we have connected to: it only passes requests on
        self._serving = Tasks()
        self._heard_at = steady()

    @classmethod
    async def connect(cls, address: str, local: Local, handlers: Mapping[int, Handler]) -> "Link":
        """An open link to `host:port`, or UnavailableError."""
        link = cls(local, handlers)
        try:
            async with asyncio.timeout(_GREETING_S):
                await asyncio.get_running_loop().create_connection(lambda: link, *endpoint(address))
        except OSError as error:
            raise UnavailableError(address, f"cannot be reached: {error or 'no answer'}") from None
        try:
            cer = base.request(d.Command.CER, local.node, *link._capabilities)
            cea = await link.request(cer, _GREETING_S)
            if (result := base.result_of(cea)) is not Code.SUCCESS:
                raise UnavailableError(address, f"refused us with {result.value} {result.name}")
            link.is_relay = not base.offers(cea, local.application)
            link._open(base.read_capabilities(cea, local.application))
        except DiameterError as error:
            raise UnavailableError(address, f"sent a CEA that will not do: {error}") from None
        finally:
            if not link.is_open:
                link.abort("capabilities were not exchanged")
        return link

    def __str__(self) -> str:
        return f"the Diameter peer {self.peer.host[:100]!r} at {self.address}"

    async def request(self, message: Message, timeout_s: float) -> Message:
        """The answer, whatever its result. UnavailableError if there is none."""
        if self.ended.is_set():
            raise UnavailableError(str(self), f"is gone: {self.cause}")
        if len(self._waiting) >= MOST_IN_FLIGHT and message.application != d.BASE:
            raise UnavailableError(str(self), f"owes {MOST_IN_FLIGHT} answers already")
        hop = self.local.next_id()
        waiting: asyncio.Future[Message | None] = asyncio.get_running_loop().create_future()
        self._waiting[hop] = waiting
        self._send(replace(message, hop_by_hop=hop, end_to_end=message.end_to_end or hop))
        try:
            async with asyncio.timeout(timeout_s):
                answer = await waiting
        except TimeoutError:
            raise UnavailableError(str(self)) from None
        finally:
            del self._waiting[hop]
        if answer is None or answer.command != message.command:
            raise UnavailableError(
                str(self), f"is gone: {self.cause}" if self.cause else "sent a faulty answer"
            )
        return answer

    async def close(self) -> None:
        """Answer what has been asked, and take leave."""
        await self._serving.finish(_FAREWELL_S)
        if self.is_open:
            cause = d.DISCONNECT_CAUSE(d.DisconnectCause.REBOOTING)
            with suppress(UnavailableError):
                await self.request(base.request(d.Command.DPR, self.local.node, cause), _FAREWELL_S)
        self.abort("we are stopping")

    def abort(self, cause: str) -> None:
        if self.ended.is_set():
            return
        was_open, self.is_open, self.cause = self.is_open, False, cause
        self.ended.set()
        self._keeper.cancel()
        if self._transport.get_write_buffer_size():
            self._transport.abort()
        else:
            self._transport.close()
        for waiting in self._waiting.values():
            if not waiting.done():
                waiting.set_result(None)
        logger.info("the link with %s has ended: %s", self, cause)
        if was_open:
            self._on_change(self)

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = transport  # type: ignore[assignment]
        self.address = (transport.get_extra_info("peername") or ("",))[0]
        self._keeper = asyncio.create_task(self._keep())

    def connection_lost(self, exc: Exception | None) -> None:
        self.abort(str(exc or "the peer closed the connection"))

    def data_received(self, data: bytes) -> None:
        try:
            for frame in self._framer.feed(data):
                self._heard_at, self.suspect = steady(), False
                if not self.ended.is_set():
                    self._take(frame)
        except FramingError as error:
            if error.header.is_request:
                self._refuse(error.header, error)
            self.abort(str(error))

    @property
    def _capabilities(self) -> tuple[Avp, ...]:
        address = str(self._transport.get_extra_info("sockname")[0])
        return base.capabilities(address, self.local.application)

    def _open(self, peer: Node) -> None:
        if not self.is_open and not self.ended.is_set():
            self.peer, self.is_open = peer, True
            logger.info("%s is connected", self)
            self._on_change(self)

    async def _keep(self) -> None:
        """RFC 3539 §3.4.1: after one period of silence ask, after two doubt, after three end."""
        period_s = self.local.watchdog_s
        await asyncio.sleep(min(period_s, _GREETING_S) if self._admits else 0)
        if self._admits and not self.is_open:
            self.abort("it sent no CER in time")
        while True:
            heard_at = self._heard_at
            jittered_s = period_s * entropy().uniform(14 / 15, 16 / 15)
            await asyncio.sleep(jittered_s - (steady() - heard_at) / 1000)
            if self._heard_at != heard_at or not self.is_open:
                await asyncio.sleep(0 if self.is_open else period_s)
                continue
            with suppress(UnavailableError):
                await self.request(base.request(d.Command.DWR, self.local.node), period_s)
            if self._heard_at == heard_at:
                self.suspect = True
                await asyncio.sleep(period_s)
                if self.suspect:
                    self.abort("it did not answer the watchdog")

    def _send(self, message: Message) -> None:
        if not self.ended.is_set():
            self._transport.write(bytes(message))
            if self._transport.get_write_buffer_size() > _MOST_UNSENT_BYTES:
                self.abort("it does not read what it is sent")

    def _take(self, frame: bytes) -> None:
        try:
            message = decode(frame)
            if message.is_request:
                self._on_request(message)
            else:
                self._on_answer(message.hop_by_hop, message)
        except DiameterError as error:
            if (broken := salvage(frame)).is_request:
                self._refuse(broken, error)
            else:
                self._on_answer(broken.hop_by_hop, None)
            if not self.is_open:
                self.abort(str(error))

    def _on_answer(self, hop: int, answer: Message | None) -> None:
        if (waiting := self._waiting.get(hop)) and not waiting.done():
            waiting.set_result(answer)

    def _on_request(self, request: Message) -> None:
        if self._admits and not self.is_open:
            if request.command != d.Command.CER:
                raise DiameterError(Code.UNKNOWN_PEER, "the first message must be a CER")
            if not self._admits(self.address):
                logger.warning(
                    "%s may not connect; to let it, list it in diameter.peers", self.address
                )
                raise DiameterError(Code.UNKNOWN_PEER, f"{self.address} is not a listed peer")
        if request.application not in (d.BASE, self.local.application):
            cause = f"the application {request.application} is not supported"
            raise DiameterError(Code.APPLICATION_UNSUPPORTED, cause)
        known = _OF_THE_LINK if request.application == d.BASE else self._handlers
        if request.command not in known:
            cause = f"the command {request.command} is not supported"
            raise DiameterError(Code.COMMAND_UNSUPPORTED, cause)
        check(request, self.local.limits.diameter_depth)
        base.origin_of(request)
        if request.application == d.BASE:
            self._on_base_request(request)
        elif len(self._serving) >= MOST_IN_FLIGHT:
            raise DiameterError(Code.TOO_BUSY, f"{MOST_IN_FLIGHT} requests are under way")
        else:
            request.avps.one(d.SESSION_ID)
            self._serving.spawn(self._serve(request))

    def _on_base_request(self, request: Message) -> None:
        node = self.local.node
        if request.command == d.Command.CER:
            peer = base.read_capabilities(request, self.local.application)
            self._send(base.answer(request, node, Code.SUCCESS, *self._capabilities))
            self._open(peer)
            return
        self._send(base.answer(request, node, Code.SUCCESS))
        if request.command == d.Command.DPR:
            self.abort("the peer took its leave")

    async def _serve(self, request: Message) -> None:
        self.local.counters["diameter_requests"] += 1
        try:
            self._send(await self._handlers[request.command](self, request))
        except DiameterError as error:
            self._refuse(request, error)
        except UnavailableError as error:
            self._refuse(request, DiameterError(Code.TOO_BUSY, str(error)))
        except Exception:
            self._refuse(request, DiameterError(Code.UNABLE_TO_COMPLY, "an internal error"))
            raise

    def _refuse(self, request: Message, error: DiameterError) -> None:
        self.local.counters["diameter_refused"] += 1
        logger.debug("%s got %d: %s", self, error.code.value, error)
        about_us = self._capabilities if request.command == d.Command.CER else ()
        self._send(base.refusal(request, self.local.node, error, *about_us))


_OF_THE_LINK = (d.Command.CER, d.Command.DWR, d.Command.DPR)
