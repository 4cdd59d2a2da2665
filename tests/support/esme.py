"""A machine that speaks SMPP, PDU by PDU, with our own codec."""

import asyncio
import itertools

from tests.support.trails import PATIENCE_S

from reprise_contracts.smpp.bodies import Address, Bind, Message, read_message_id, string
from reprise_contracts.smpp.pdu import HEADER_BYTES, Command, Pdu, Status


def message(to, said=b"Fire", sender="Alarm", **fields):
    ends = (it if isinstance(it, Address) else Address.of(it) for it in (sender, to))
    return Message(*ends, said, **fields)


class Esme:
    def __init__(self, reader, writer):
        self._reader, self.writer, self._sequences = reader, writer, itertools.count(1)
        self._unread, self.heard = [], []

    @classmethod
    async def at(cls, address):
        return cls(*await asyncio.open_connection(*address))

    def send(self, command, body=b""):
        self.writer.write(bytes(pdu := Pdu(command, next(self._sequences), bytes(body))))
        return pdu

    async def response(self, sent):
        return await self._next(lambda pdu: pdu.is_response and pdu.sequence == sent.sequence)

    async def ask(self, command, body=b""):
        return await self.response(self.send(command, body))

    async def bind(self, name, password, command=Command.BIND_TRANSCEIVER, **fields):
        return (await self.ask(command, Bind(name, password, **fields))).status

    async def submit(self, *args, **fields):
        """Gives the message_id."""
        response = await self.ask(Command.SUBMIT_SM, message(*args, **fields))
        assert response.status == Status.OK, Status(response.status)
        return read_message_id(response.body)

    async def state(self, id):
        """The message_state, or else the status that refuses the query."""
        response = await self.ask(Command.QUERY_SM, string(id) + bytes(Address()))
        return Status(response.status) if response.status else response.body[-2]

    async def expect(self, command):
        """A request, still unanswered."""
        return await self._next(lambda pdu: pdu.command == command)

    async def receive(self, status=Status.OK):
        pdu = await self.expect(Command.DELIVER_SM)
        self.writer.write(bytes(pdu.refusal(status) if status else pdu.answer(string(""))))
        return Message.read(pdu.body)

    async def ended(self):
        """Wait until the gateway has closed the connection."""
        try:
            await self._next(lambda _: False)
        except (asyncio.IncompleteReadError, ConnectionError):
            return

    async def _next(self, wanted):
        async with asyncio.timeout(PATIENCE_S):
            while not (pdu := next(filter(wanted, self._unread), None)):
                head, length = Pdu.begin(await self._reader.readexactly(HEADER_BYTES))
                body = await self._reader.readexactly(length - HEADER_BYTES)
                self._unread.append(Pdu(head.command, head.sequence, body, head.status))
                self.heard.append(self._unread[-1])
        self._unread.remove(pdu)
        return pdu
