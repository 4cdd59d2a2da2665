"""Outside application servers for tests: a small SIP proxy, and the criteria that name one."""

import asyncio
import itertools
from contextlib import asynccontextmanager

from msgspec import to_builtins

from reprise.cli.options import Target
from reprise.ops.operator import connect
from reprise.runtime.agent.inbox import PATIENCE_S, Inbox
from reprise.runtime.settings import each, endpoint
from reprise_contracts.bus.provisioning import Provision
from reprise_contracts.sealing import short_hash
from reprise_contracts.sip.headers import MAGIC_COOKIE, parse_address
from reprise_contracts.sip.message import Response
from reprise_contracts.sip.parser import parse
from reprise_contracts.subscriber import Edit

_serials = itertools.count()


def fresh_host():
    """The trunk port tells senders apart by their IP addresses."""
    n = next(_serials)
    return f"127.41.{n // 250}.{n % 250 + 1}"


def trunk_of(ims):
    return endpoint(each(ims.network.settings.edges[0].trunk)[0])


async def give(ims, who, *criteria):
    """Make these the subscriber's own criteria."""
    async with connect(Target(data=ims.network.data).access()) as operator:
        edit = Edit(to_builtins({"criteria": criteria}))
        assert not (await operator.ask_hss(Provision([edit], name=who.number))).faults


class Proxy(asyncio.DatagramProtocol):
    """Keeps no transaction state (RFC 3261 §16.11), and passes no 100 on.

    `edit` changes each initial request. One that `holds` them leaves `forward` to the test.
    """

    def __init__(self, *, record=False, trying=True, holds=False, edit=lambda request: None):
        self.record, self.trying, self.holds, self.edit = record, trying, holds, edit
        self.requests = []  # as they came, without retransmissions
        self._inbox, self._known = Inbox(100), set()

    @property
    def uri(self):
        return f"sip:{self.address}"

    @property
    def methods(self):
        return [request.method for request in self.requests]

    async def expect(self, method):
        return await self._inbox.take(lambda request: request.method == method, PATIENCE_S)

    def connection_made(self, transport):
        self.socket = transport
        self.address = "{}:{}".format(*transport.get_extra_info("sockname"))

    def datagram_received(self, data, source):
        message = parse(data, 65536, 256)
        if isinstance(message, Response):
            message.pop("Via")
            if message.status > 100:
                self.socket.sendto(bytes(message), (message.via.host, message.via.port))
            return
        if (key := (message.method, message.via.branch)) not in self._known:
            self._known.add(key)
            self.requests.append(message)
            self._inbox.put(message)
        if message.method == "INVITE" and self.trying:
            self.socket.sendto(bytes(message.reply(100)), source)
        if message.in_dialog or not self.holds:
            self.forward(message)

    def forward(self, request):
        request = request.copy()
        assert self.address in request.pop("Route")
        if not request.in_dialog and request.method != "CANCEL":
            self.edit(request)
            if self.record:
                request.push("Record-Route", f"<{self.uri};lr>")
        branch = MAGIC_COOKIE + short_hash(request.via.branch)
        request.push("Via", f"SIP/2.0/UDP {self.address};branch={branch}")
        hop = parse_address(request.first("route")).uri
        self.socket.sendto(bytes(request), (hop.host, hop.port))


@asynccontextmanager
async def running_proxy(**options):
    socket, proxy = await asyncio.get_running_loop().create_datagram_endpoint(
        lambda: Proxy(**options), local_addr=(fresh_host(), 0)
    )
    try:
        yield proxy
    finally:
        socket.close()
