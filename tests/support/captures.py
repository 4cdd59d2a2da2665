"""Plays the messages of real handsets, read from ../shared/data/handsets, to a live network.

Each goes over the transport and from the kind of port that it was captured on. What changes is its
hosts and ports, and what a handset takes from the network: routes, tags, and the AKA answer.
"""

import asyncio
import csv
import ipaddress
import itertools
import re
import socket
from base64 import b64decode
from contextlib import ExitStack

from reprise_contracts.milenage import open_challenge
from reprise_contracts.sip import digest
from reprise_contracts.sip.message import Request
from reprise_contracts.sip.parser import parse

DOMAIN = "ims.localhost"
K, OPC = bytes(range(16)), bytes(range(16, 32))
PATIENCE_S = 10

_OWN_DIGIT = {"samsung": "3", "qualcomm": "5"}  # in the captured registrations
_HOSTS = re.compile(r"(?:@|sip:(?![^\s<>]*@)|SIP/2\.0/\w+ |IN IP4 |received=)([\w.-]+)")
_hosts = (f"127.16.0.{n}" for n in itertools.count(1))


def imsi(digit):
    return f"00101000000000{digit}"


def number(digit):
    return f"001555555010{digit}"


def require_loopback(text):
    for host in _HOSTS.findall(text):
        if not host.endswith((".localhost", ".bus.invalid")):  # the MRF's Via has no address
            assert re.fullmatch(r"[0-9.]+", host), f"{host} is an outside name"
            assert ipaddress.ip_address(socket.inet_aton(host)).is_loopback, f"{host} is outside"


class _Datagrams(asyncio.DatagramProtocol):
    def __init__(self, take):
        self._take = take

    def datagram_received(self, data, _):
        self._take(data)


class Replay:
    """One handset, at an address of its own. `digit` ends its IMSI and its number.

    Its ports are `plain` (5060 in the captures), and sec-agree's `client` and `server`.
    """

    def __init__(self, folder, edge, make, digit):
        self._folder, self._edge, self._make, self._digit = folder, edge, make, digit
        with (folder / "index.tsv").open() as index:
            self._index = {row["file"]: row for row in csv.DictReader(index, delimiter="\t")}
        self.host, self._ports, self._udp, self._tcp = next(_hosts), {}, {}, {}
        self._inbox, self._arrived = [], asyncio.Event()
        self._held, self._service_route = ExitStack(), []

    async def __aenter__(self):
        for role in ("plain", "client", "server"):
            udp, _ = await asyncio.get_running_loop().create_datagram_endpoint(
                lambda: _Datagrams(self._take), local_addr=(self.host, 0)
            )
            self._held.callback(udp.close)
            self._udp[role], self._ports[role] = udp, udp.get_extra_info("sockname")[1]
            if role != "client":
                server = await asyncio.start_server(self._serve, self.host, self._ports[role])
                self._held.callback(server.close)
        return self

    async def __aexit__(self, *_):
        self._held.close()

    def load(self, name):
        """A captured message with every host replaced."""
        text = (self._folder / f"{self._make}-{name}.sip").read_bytes().decode()
        if name.startswith("register"):
            own = _OWN_DIGIT[self._make]
            text = text.replace(imsi(own), imsi(self._digit))
            text = text.replace(f"-00000{own}-", f"-00000{self._digit}-")
        for pattern, replacement in {
            r"(?<=192\.168\.101\.\d:)5060": self._ports["plain"],
            r"(?<=192\.168\.101\.\d:)6\d00": self._ports["server"],
            r"192\.168\.101\.\d": self.host,
            r"10\.4\.128\.21(:\d+)?": "{}:{}".format(*self._edge),
            r"ims\.mnc001\.mcc001\.3gppnetwork\.org": DOMAIN,
            r"ims\.mnc001\.mcc999\.3gppnetwork\.org": "elsewhere.localhost",
            # A phone number stands as a host. It reads as an octal address, and so does this one.
            r"(?<=@)0015555550104(?=;)": "0017700000001",
        }.items():
            text = re.sub(pattern, str(replacement), text)
        head, _, body = text.partition("\r\n\r\n")
        head = re.sub(r"(?<=Content-Length: )\d+", str(len(body)), head)
        return parse(f"{head}\r\n\r\n{body}".encode())

    async def register(self, *, udp=False, tcp=False):
        """Gives the 401 and the 200. With `udp`, a Samsung does not answer over TCP.

        Only a security association ties its later datagrams to that connection.
        """
        await self._send("register-1", first := self.load("register-1"))
        challenge = await self.response(first, 401)
        second = self.load("register-2")
        nonce = digest.parse(challenge.get("www-authenticate"))["nonce"]
        res = open_challenge(K, OPC, b64decode(nonce)[:16], b64decode(nonce)[16:32]).res
        old = digest.parse(value := second.get("authorization"))
        secret = digest.ha1("MD5", old["username"], old["realm"], res)
        answer = digest.response("MD5", secret, old | {"nonce": nonce}, "REGISTER", b"")
        second.set(
            "Authorization", value.replace(old["nonce"], nonce).replace(old["response"], answer)
        )
        if udp:
            second.set("Via", second.get("via").replace("TCP", "UDP"))
        if tcp:
            second.set("Via", second.get("via").replace("UDP", "TCP"))
        await self._send("register-2", second, udp=udp, tcp=tcp)
        accepted = await self.response(second, 200)
        self._service_route = accepted.values("service-route")
        return challenge, accepted

    async def begin(self, name):
        """Send a request outside a dialog, along the Service-Route."""
        request = self.load(name)
        self._relist(request, "Route", [request.first("route"), *self._service_route])
        return await self._send(name, request)

    async def follow(self, name, response):
        """Send a request in the dialog that this response made."""
        request = self.load(name)
        request.uri = response.addresses("contact")[0].target
        self._relist(request, "Route", response.values("record-route")[::-1])
        return await self._send(name, request)

    async def answer(self, name, request):
        """Send a captured response to a live request."""
        response = self.load(name)
        vias = request.values("via")
        if self._index[f"{self._make}-{name}.sip"]["transport"] == "tcp":
            vias[0] = vias[0].replace("/UDP", "/TCP")  # as Samsung does
        self._relist(response, "Via", vias)
        if response.has("record-route"):
            self._relist(response, "Record-Route", request.values("record-route"))
        tag = "" if request.in_dialog else f";tag={response.to.tag}"
        response.set("To", request.get("to") + tag)
        for header in ("From", "Call-ID", "CSeq"):
            response.set(header, request.get(header))
        return await self._send(name, response)

    async def accept(self, request):
        """A bare 200, where the captures have none."""
        self._udp["plain" if self._make == "qualcomm" else "client"].sendto(
            self._checked(request.reply(200)), self._edge
        )

    async def request(self, method):
        return await self._next(method, lambda m: isinstance(m, Request) and m.method == method)

    async def response(self, request, status):
        def matches(message):
            same = (message.call_id, message.cseq) == (request.call_id, request.cseq)
            return same and getattr(message, "status", None) == status

        return await self._next(f"{status} to {request.method}", matches)

    @staticmethod
    def _relist(message, name, values):
        """On one line or on several, as the handset wrote it."""
        on_one_line = len(message.get_all(name)) < len(message.values(name))
        message.set(name, *([",".join(values)] if on_one_line else values))

    @staticmethod
    def _checked(message):
        require_loopback((data := bytes(message)).decode())
        return data

    async def _send(self, name, message, *, udp=False, tcp=False):
        captured, data = self._index[f"{self._make}-{name}.sip"], self._checked(message)
        port = captured["src_port"]
        role = "plain" if port == "5060" else "client" if re.fullmatch(r"6\d01", port) else None
        if udp or (captured["transport"] == "udp" and not tcp):
            self._udp[role].sendto(data, self._edge)
            return message
        if role not in self._tcp:
            source = (self.host, 0 if tcp else self._ports.get(role, 0))
            reader, self._tcp[role] = await asyncio.open_connection(*self._edge, local_addr=source)
            self._held.callback(asyncio.create_task(self._serve(reader, self._tcp[role])).cancel)
        self._tcp[role].write(data)
        return message

    async def _serve(self, reader, writer):
        self._held.callback(writer.close)
        try:
            while head := await reader.readuntil(b"\r\n\r\n"):
                length = int(re.search(rb"(?i)\ncontent-length: *(\d+)", head)[1])
                self._take(head + await reader.readexactly(length))
        except (asyncio.IncompleteReadError, ConnectionError):
            return

    def _take(self, data):
        self._inbox.append(parse(data))
        self._arrived.set()

    async def _next(self, what, matches):
        try:
            async with asyncio.timeout(PATIENCE_S):
                while not (found := next(filter(matches, self._inbox), None)):
                    self._arrived.clear()
                    await self._arrived.wait()
        except TimeoutError:
            unread = [f"{each.start_line} {each.get('warning')}" for each in self._inbox]
            raise AssertionError(f"{self._make} got no {what}, but {unread}") from None
        self._inbox.remove(found)
        return found
