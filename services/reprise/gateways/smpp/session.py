"""One SMPP connection: its PDUs, its window and its timers, in both directions."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import TypeAlias

from reprise.runtime.base.diagnostics import Notices
from reprise.runtime.base.errors import UnavailableError
from reprise.runtime.service import Runtime
from reprise_contracts.smpp.bodies import VERSION, Bind, Tag, option, string
from reprise_contracts.smpp.pdu import HEADER_BYTES, LAST_SEQUENCE, Command, Pdu, SmppError, Status

logger = logging.getLogger(__name__)

Admit: TypeAlias = Callable[[Bind, str], None]
"""Is given a bind and the address that it came from. It raises SmppError to refuse."""
Serve: TypeAlias = Callable[[str, Pdu], Awaitable[bytes]]
"""Is given an account and a request of its. It gives the response's body, or raises SmppError."""

_BINDS = (Command.BIND_RECEIVER, Command.BIND_TRANSMITTER, Command.BIND_TRANSCEIVER)
_FAREWELL_S = 1


class Session:
    def __init__(
        self,
        runtime: Runtime,
        notices: Notices,
        host: str,
        reader: asyncio.StreamReader,
        writer: asyncio.StreamWriter,
    ) -> None:
        self._runtime, self._notices, self._reader, self._writer = runtime, notices, reader, writer
        self.host = host
        self.account = ""  # once it is bound
        self.takes_options = False
        self._bound_as = self._sequence = 0
        self.is_ending = False
        self._in_hand: set[asyncio.Task[None]] = set()
        self._waiting: dict[int, asyncio.Future[Pdu | None]] = {}

    def __str__(self) -> str:
        return f"{self.account or 'a machine'} at {self.host}"

    @property
    def receives(self) -> bool:
        return self._bound_as not in (0, Command.BIND_TRANSMITTER) and not self.is_ending

    async def run(self, admit: Admit, serve: Serve) -> None:
        """Until the connection ends."""
        try:
            async with asyncio.timeout(self._runtime.settings.limits.handshake_time) as unbound:
                while (pdu := await self._read()) and await self._take(pdu, admit, serve):
                    if self.account:
                        unbound.reschedule(None)
        except TimeoutError:
            if self.account:
                self.drop("slow", "it has stopped within a PDU, or reads nothing")
            else:
                self.drop("unbound", "it did not bind within limits.handshake_time")
        except (OSError, asyncio.IncompleteReadError):
            pass
        finally:
            self.is_ending = True
            for waiting in self._waiting.values():
                if not waiting.done():
                    waiting.set_result(None)
            await self.settled()
            if self._writer.transport.get_write_buffer_size():  # closing would wait for ever
                self._writer.transport.abort()
            self._writer.close()

    async def request(self, command: Command, body: bytes = b"") -> Pdu | None:
        """The response, or None if the session ends first. Silence ends it."""
        self._sequence = sequence = self._sequence % LAST_SEQUENCE + 1
        self._waiting[sequence] = asyncio.get_running_loop().create_future()
        self._send(Pdu(command, sequence, body))
        try:
            async with asyncio.timeout(self._runtime.settings.limits.smpp_silence):
                return await self._waiting[sequence]
        except TimeoutError:
            self.drop("silent", f"it did not answer {command.name.lower()}")
            return None
        finally:
            del self._waiting[sequence]

    async def settled(self) -> None:
        """Wait until the requests that are now in hand have their responses."""
        if self._in_hand:
            await asyncio.wait(self._in_hand)

    async def unbind(self) -> None:
        self.is_ending = True
        await self.settled()
        if self.account:
            with suppress(TimeoutError):
                await asyncio.wait_for(self.request(Command.UNBIND), _FAREWELL_S)
        self._writer.transport.abort()

    def drop(self, why: str, cause: str) -> None:
        if not self._writer.is_closing():
            self._runtime.bus.counters[f"smpp_dropped_connections {why}"] += 1
            self._notices.log(logging.WARNING, why, f"the connection of {self} is ended: {cause}")
        self.is_ending = True
        self._writer.transport.abort()

    async def _read(self) -> Pdu | None:
        """None if there is no telling where the next PDU begins."""
        limits = self._runtime.settings.limits
        await asyncio.wait_for(self._writer.drain(), limits.smpp_silence)
        while True:
            with suppress(TimeoutError):
                async with asyncio.timeout(limits.smpp_silence):
                    pdu, length = Pdu.begin(await self._reader.readexactly(HEADER_BYTES))
                    break
            if self.account and not self._waiting:
                self._runtime.bus.tasks.spawn(self.request(Command.ENQUIRE_LINK))
        if not HEADER_BYTES <= length <= limits.smpp_bytes:
            cause = f"its length, {length}, is not from {HEADER_BYTES} to limits.smpp_bytes"
            self._refuse(pdu, SmppError(Status.INVCMDLEN, f"{cause}; is this SMPP without TLS?"))
            return None
        async with asyncio.timeout(limits.message_time):
            body = await self._reader.readexactly(length - HEADER_BYTES)
        return Pdu(pdu.command, pdu.sequence, body, pdu.status)

    async def _take(self, pdu: Pdu, admit: Admit, serve: Serve) -> bool:
        """Whether the session goes on."""
        try:
            if pdu.is_response:
                if (waiting := self._waiting.get(pdu.sequence)) and not waiting.done():
                    waiting.set_result(pdu)
            elif pdu.command == Command.ENQUIRE_LINK:
                self._answer(pdu)
            elif pdu.command == Command.UNBIND:
                self.is_ending = True
                await self.settled()
                self._answer(pdu)
                return False
            elif pdu.command in _BINDS:
                self._bind(pdu, admit)
            else:
                self._check_room(pdu)
                self._in_hand.add(task := self._runtime.bus.tasks.spawn(self._serve(pdu, serve)))
                task.add_done_callback(self._in_hand.discard)
        except SmppError as error:
            self._refuse(pdu, error)
            return bool(self.account) or pdu.command not in _BINDS
        return True

    def _bind(self, pdu: Pdu, admit: Admit) -> None:
        if self.account:
            raise SmppError(Status.ALYBND, "it is bound already")
        admit(bind := Bind.read(pdu.body), self.host)
        self.account, self._bound_as = bind.system_id, pdu.command
        self.takes_options = bind.version >= VERSION  # §3.4
        version = option(Tag.SC_INTERFACE_VERSION, bytes([VERSION]))
        self._answer(pdu, string("Reprise") + version * self.takes_options)
        self._notices.log(logging.INFO, f"{self.account} {pdu.name}", f"{self}: {pdu.name}")

    def _check_room(self, pdu: Pdu) -> None:
        if not pdu.is_known:
            raise SmppError(Status.INVCMDID, f"there is no command {pdu.command:#x}")
        if self._bound_as in (0, Command.BIND_RECEIVER):
            raise SmppError(Status.INVBNDSTS, "it is not bound as a transmitter or a transceiver")
        if self.is_ending:
            raise SmppError(Status.SYSERR, "the session is ending")
        if len(self._in_hand) >= self._runtime.settings.limits.smpp_window:
            raise SmppError(Status.THROTTLED, "it has more unanswered than limits.smpp_window")

    async def _serve(self, pdu: Pdu, serve: Serve) -> None:
        try:
            self._answer(pdu, await serve(self.account, pdu))
        except SmppError as error:
            self._refuse(pdu, error)
        except UnavailableError as error:
            self._refuse(pdu, SmppError(Status.SYSERR, str(error)))
        except Exception:
            self._runtime.bus.counters["internal_errors"] += 1
            self._refuse(pdu, SmppError(Status.SYSERR, "there is a fault in the gateway"))
            raise

    def _answer(self, pdu: Pdu, body: bytes = b"") -> None:
        self._runtime.bus.counters[f"smpp_requests {pdu.name} ESME_ROK"] += 1
        self._send(pdu.answer(body))

    def _refuse(self, pdu: Pdu, error: SmppError) -> None:
        kind = f"{pdu.name} ESME_R{error.status.name}"
        self._runtime.bus.counters[f"smpp_requests {kind}"] += 1
        line = f"{pdu.name} from {self} got ESME_R{error.status.name}: {error}"
        self._notices.log(logging.WARNING, f"{self.account} {kind}", line)
        self._send(pdu.refusal(error.status))

    def _send(self, pdu: Pdu) -> None:
        if not self._writer.is_closing():
            self._writer.write(bytes(pdu))
