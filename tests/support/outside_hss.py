"""A scripted HSS. python-diameter, which shares no code with us, makes and reads its messages."""

import asyncio
import hashlib
import itertools
import os
from contextlib import suppress
from dataclasses import dataclass, field

from diameter.message import Avp, Message, MessageHeader

from reprise.cli.scratch import until
from reprise_contracts import milenage

TGPP, CX = 10415, 16777216
CER, DWR, DPR, UAR, SAR, LIR, MAR, RTR, PPR = 257, 280, 282, 300, 301, 302, 303, 304, 305
AKA, DIGEST = "Digest-AKAv1-MD5", "SIP Digest"


def avp(code, value):
    return Avp.new(code, TGPP if code >= 600 else 0, value=value)


def values(avps, *path):
    """Of every AVP at this path of codes."""
    found = [each.value for each in avps if each.code == path[0]]
    return [inner for each in found for inner in values(each, *path[1:])] if path[1:] else found


def value(message, *path):
    return next(iter(values(message.avps, *path)), None)


def experimental(code):
    return [avp(297, [avp(266, TGPP), avp(298, code)])]


def success():
    return [avp(268, 2001)]


@dataclass
class Subscription:
    impi: str
    public: list
    barred: list = field(default_factory=list)
    password: str = ""
    k: bytes = b""
    opc: bytes = b""
    sqn: int = 0
    criteria: str = ""
    server: str = ""
    registered: bool = False
    restoration: list = field(default_factory=list)

    def xml(self):
        identities = "".join(
            f"<PublicIdentity><BarringIndication>{int(uri in self.barred)}</BarringIndication>"
            f"<Identity>{uri}</Identity></PublicIdentity>"
            for uri in (*self.barred, *self.public)
        )
        return (
            f"<IMSSubscription><PrivateID>{self.impi}</PrivateID><ServiceProfile>{identities}"
            f"{self.criteria}</ServiceProfile></IMSSubscription>"
        ).encode()


class ScriptedHss:
    """It stores no restoration data. Several may share their `subscriptions`, as a pair would.

    With `silent` it answers no Cx request, and with `refusal` it answers each with that code.
    """

    def __init__(self, name, domain, port, subscriptions):
        self.host, self.domain, self.port = f"{name}.{domain}", domain, port
        self.realm, self.subscriptions = domain, subscriptions
        self.silent, self.refusal = False, 0
        self.requests, self.watchdogs, self.client = [], 0, b""
        self._server, self._writers, self._open = None, [], []
        self._answers, self._ids = {}, itertools.count(1)

    async def start(self):
        if not self._server:
            self._server = await asyncio.start_server(self._serve, "127.0.0.1", self.port)

    def stop(self):
        if self._server:
            self._server.close()
        self._server = None
        for writer in self._writers:
            writer.transport.abort()
        self._writers, self._open = [], []

    async def connected(self):
        """Wait until the client has answered a watchdog, and so has taken the link into use."""
        await until(lambda: self._open)
        await self._ask(DWR, 0, self._origin())

    def about(self, subscription, command):
        uris = (*subscription.public, *subscription.barred)
        sent = (each for each in self.requests if each.header.command_code == command)
        return [each for each in sent if value(each, 601) in uris]

    def assignments(self, subscription):
        return [value(each, 614) for each in self.about(subscription, SAR)]

    async def push(self, command, *avps):
        to = [avp(293, self.client), avp(283, self.domain.encode())]
        head = self._head(f"{self.host};{next(self._ids)}")
        return await self._ask(command, CX, [*head, *to, *avps])

    async def _ask(self, command, application, avps):
        serial, flags = next(self._ids), 0xC0 if application else 0x80
        header = MessageHeader(1, 0, flags, command, application, serial, serial)
        answer = self._answers[serial] = asyncio.get_running_loop().create_future()
        self._open[-1].write(Message(header, avps).as_bytes())
        return await asyncio.wait_for(answer, 20)

    async def _serve(self, reader, writer):
        self._writers.append(writer)
        with suppress(EOFError, OSError):
            while True:
                head = await reader.readexactly(4)
                data = head + await reader.readexactly(int.from_bytes(head[1:]) - 4)
                message = Message.from_bytes(data, plain_msg=True)
                if message.header.is_request:
                    self._reply(message, writer)
                else:
                    self._answers.pop(message.header.hop_by_hop_identifier).set_result(message)
        with suppress(ValueError):
            self._open.remove(writer)
        writer.close()

    def _reply(self, request, writer):
        asked = request.header
        flags, command = asked.command_flags & 0x40, asked.command_code
        if command == CER:
            self.client = value(request, 264)
            self._open.append(writer)
            about_us = [avp(257, "127.0.0.1"), avp(266, 0), avp(269, "scripted")]
            avps = [*success(), *self._origin(), *about_us, self._application()]
        elif command in (DWR, DPR):
            self.watchdogs += command == DWR
            avps = [*success(), *self._origin()]
        else:
            self.requests.append(request)
            if self.silent:
                return
            flags |= 0x20 if self.refusal // 1000 == 3 else 0
            body = [avp(268, self.refusal)] if self.refusal else self._cx(command, request)
            avps = [*self._head(value(request, 263)), *body]
        ids = asked.hop_by_hop_identifier, asked.end_to_end_identifier
        header = MessageHeader(1, 0, flags, command, asked.application_id, *ids)
        writer.write(Message(header, avps).as_bytes())

    def _origin(self):
        return [avp(264, self.host.encode()), avp(296, self.realm.encode())]

    def _application(self):
        return avp(260, [avp(266, TGPP), avp(258, CX)])

    def _head(self, session):
        return [avp(263, session), self._application(), avp(277, 1), *self._origin()]

    def _cx(self, command, request):
        impu, impi = value(request, 601), value(request, 1)
        user = next((u for u in self.subscriptions if impu in (*u.public, *u.barred)), None)
        if user is None:
            return experimental(5001)
        if impi not in (None, user.impi):
            return experimental(5002)
        server = [avp(602, user.server)] if user.server else []
        if command == UAR:
            return experimental(2002 if server else 2001) + server
        if command == LIR:
            return success() + server if server else experimental(5003)
        user.server = value(request, 602)
        if command == MAR:
            return self._authenticate(user, request)
        kind, data = value(request, 614), [avp(1, user.impi), avp(606, user.xml())]
        if kind == 3 and user.restoration:
            return experimental(5007) + data + user.restoration
        user.registered = kind in (1, 2)
        if kind > 3:
            user.server, data = "", []
        return success() + data

    def _authenticate(self, user, request):
        scheme, resync = value(request, 612, 608), value(request, 612, 610)
        if scheme not in ((AKA,) if user.k else (DIGEST, "Unknown")):
            return experimental(5006)
        if user.k:
            if resync:
                user.sqn = milenage.read_auts(user.k, user.opc, resync[:16], resync[16:])
            user.sqn += 32
            v = milenage.make_vector(user.k, user.opc, b"\x80\0", user.sqn, os.urandom(16))
            item = [avp(608, AKA), avp(609, v.rand + v.autn), avp(610, v.xres)]
            item += [avp(625, v.ck), avp(626, v.ik)]
        else:
            ha1 = hashlib.md5(f"{user.impi}:{self.domain}:{user.password}".encode()).hexdigest()
            item = [avp(608, DIGEST), avp(635, [avp(104, self.domain), avp(121, ha1)])]
        return [*success(), avp(1, user.impi), avp(607, 1), avp(612, item)]
