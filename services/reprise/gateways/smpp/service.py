"""The gateway as a service: it listens, and joins sessions to accounts, intake and couriers."""

import asyncio
import logging
import socket
from collections.abc import Mapping
from functools import partial

from reprise.gateways.smpp.accounts import Accounts, passwords_of
from reprise.gateways.smpp.courier import Courier
from reprise.gateways.smpp.intake import Intake
from reprise.gateways.smpp.session import Session
from reprise.runtime.base.buckets import source_of
from reprise.runtime.base.diagnostics import Notices
from reprise.runtime.base.sockets import Acceptor, bind, cannot_listen
from reprise.runtime.service import Runtime, Service, Wakes
from reprise.runtime.settings import Settings, endpoint
from reprise_contracts.log.parts import PARTS
from reprise_contracts.smpp.bodies import Bind, Message, read_message_id, string
from reprise_contracts.smpp.pdu import Command, Pdu, SmppError, Status

logger = logging.getLogger(__name__)

_UNSUPPORTED: dict[int, Status] = {
    Command.CANCEL_SM: Status.CANCELFAIL,
    Command.REPLACE_SM: Status.REPLACEFAIL,
}


class Smpp(Service):
    service = "smpp"

    def __init__(self, runtime: Runtime, name: str) -> None:
        super().__init__(runtime, name)
        self._notices, self._accounts = Notices(logger), Accounts()
        self._intake = Intake(runtime, self._notices)
        self._sessions: list[Session] = []  # the oldest first
        self._couriers: dict[str, Courier] = {}
        self._listener: Acceptor | None = None
        runtime.follow(self._adopt, lambda settings: (settings, passwords_of(settings)))

    def wakes(self) -> Wakes:
        return [(PARTS, self._intake.wake)]

    def counters(self) -> Mapping[str, int]:
        names = (each.name for each in self.settings.smpp)
        return {f"smpp_sessions {name}": len(self._sessions_of(name)) for name in names}

    async def start(self) -> None:
        host, port = endpoint(self.settings.listen.smpp)
        try:
            sock = bind(socket.SOCK_STREAM, host, port, floating=self.settings.listen.floating)
        except OSError as error:
            raise cannot_listen(host, port, error) from None
        self._listener = Acceptor(sock, self._on_connection)

    async def drain(self) -> None:
        if self._listener:
            self._listener.close()
        await asyncio.gather(*(session.unbind() for session in self._sessions))

    def _adopt(self, prepared: tuple[Settings, dict[str, str]]) -> None:
        for name in self._accounts.adopt(*prepared):
            for session in self._sessions_of(name):
                logger.info("%s is unbound: its account is gone, or has another password", session)
                self.runtime.bus.tasks.spawn(session.unbind())

    def _sessions_of(self, account: str) -> list[Session]:
        return [each for each in self._sessions if each.account == account]

    def _on_connection(self, sock: socket.socket, host: str, _port: int) -> None:
        self.runtime.bus.tasks.spawn(self._attend(sock, host))

    async def _attend(self, sock: socket.socket, host: str) -> None:
        reader, writer = await asyncio.open_connection(sock=sock)
        self._sessions.append(session := Session(self.runtime, self._notices, host, reader, writer))
        self._make_room(source_of(host))
        try:
            await session.run(self._admit, self._serve)
        finally:
            self._sessions.remove(session)

    def _make_room(self, source: str) -> None:
        """The oldest that is not bound gives way, which may be the newcomer."""
        limits, sessions = self.settings.limits, [it for it in self._sessions if not it.is_ending]
        neighbours = [each for each in sessions if source_of(each.host) == source]
        for crowd, most, key in (
            (neighbours, limits.smpp_source_connections, "smpp_source_connections"),
            (sessions, limits.smpp_connections, "smpp_connections"),
        ):
            if len(crowd) > most:
                oldest = next(each for each in crowd if not each.account)
                oldest.drop("displaced", f"there are more than limits.{key}")
                return

    def _admit(self, bind: Bind, host: str) -> None:
        self._accounts.admit(bind, host)
        if (name := bind.system_id) not in self._couriers:
            sessions = partial(self._sessions_of, name)
            self._couriers[name] = Courier(self.runtime, self._notices, name, sessions)
        self._couriers[name].start()

    async def _serve(self, account: str, pdu: Pdu) -> bytes:
        if pdu.command == Command.SUBMIT_SM:
            self._accounts.count_submission(account)
            return string(await self._intake.submit(account, Message.read(pdu.body)))
        if pdu.command == Command.QUERY_SM:
            return await self._intake.query(account, read_message_id(pdu.body))
        raise SmppError(_UNSUPPORTED.get(pdu.command, Status.INVCMDID), "that is not supported")
