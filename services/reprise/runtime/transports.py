"""SIP over UDP and TCP (RFC 3261 §18): sockets in, framed messages and their flows out."""

import asyncio
import errno
import logging
import secrets
import socket
from collections import Counter
from collections.abc import Callable, Iterable
from functools import lru_cache
from typing import Any, Protocol, cast

from reprise.runtime.errors import OperatorError
from reprise.runtime.settings import Limits
from reprise_contracts.sip import stun
from reprise_contracts.sip.errors import MalformedError
from reprise_contracts.sip.flow import Flow
from reprise_contracts.sip.message import Request, Response
from reprise_contracts.sip.parser import PONG, Framer, RefusedError, parse
from reprise_contracts.sip.syntax import host_port

logger = logging.getLogger(__name__)

_SOCKET_BUFFER = 4 << 20
_MOST_UNSENT = 1 << 20  # a far end that reads nothing loses its connection


class Receiver(Protocol):
    def received(self, message: Request | Response, flow: Flow) -> None: ...
    def malformed(self, error: MalformedError, flow: Flow) -> None: ...
    def closed(self, flow: Flow) -> None: ...


def _family(host: str) -> socket.AddressFamily:
    return socket.AF_INET6 if ":" in host else socket.AF_INET


def _bind(kind: socket.SocketKind, host: str, port: int) -> socket.socket:
    sock = socket.socket(_family(host), kind)
    try:
        if ":" in host:
            sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, 1)
        if kind == socket.SOCK_STREAM:
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        else:
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _SOCKET_BUFFER)
        sock.bind((host, port))
    except OSError:
        sock.close()
        raise
    return sock


def bind_pair(host: str, port: int) -> tuple[socket.socket, socket.socket]:
    """A TCP and a UDP socket on one port. With port 0, on any that is free for both."""
    for tries_left in reversed(range(1 if port else 20)):
        tcp = None
        try:
            tcp = _bind(socket.SOCK_STREAM, host, port)
            return tcp, _bind(socket.SOCK_DGRAM, host, tcp.getsockname()[1])
        except OSError as error:
            if tcp:
                tcp.close()
            if not tries_left:
                cause = {
                    errno.EADDRINUSE: "another program is using that port",
                    errno.EADDRNOTAVAIL: "this machine has no such address",
                }.get(error.errno or 0, error.strerror)
                raise OperatorError(f"cannot listen on {host_port(host, port)}: {cause}") from None
    raise AssertionError


@lru_cache(maxsize=4096)
def source_towards(host: str) -> str:
    """Our address on the route to `host`. Connecting a UDP socket sends nothing."""
    with socket.socket(_family(host), socket.SOCK_DGRAM) as probe:
        probe.connect((host, 9))
        return str(probe.getsockname()[0])


class _Port(asyncio.DatagramProtocol):
    """One address on which we listen, by UDP and by TCP."""

    udp: asyncio.DatagramTransport
    tcp: asyncio.Server

    def __init__(self, owner: "Transports", bound: tuple[str, int], trunk: bool, public: str):
        self.owner, self.trunk, self.public = owner, trunk, public
        self.host, self.port = bound

    def datagram_received(self, data: bytes, addr: tuple[Any, ...]) -> None:
        owner, limits = self.owner, self.owner.limits
        flow = Flow(owner.name, "udp", addr[0], addr[1], 0, self.trunk)
        if stun.is_binding_request(data):
            self.udp.sendto(stun.binding_response(data, flow.host, flow.port), addr)
        elif data.strip(b"\r\n \x00"):  # else it only keeps a NAT open
            owner.tap(data, flow, False)
            try:
                message = parse(data, limits.message_bytes, limits.header_lines)
            except MalformedError as error:
                owner.guarded(owner.receiver.malformed, error, flow)
            else:
                owner.guarded(owner.receiver.received, message, flow)


class _Connection(asyncio.Protocol):
    flow: Flow
    tcp: asyncio.Transport

    def __init__(self, owner: "Transports", trunk: bool) -> None:
        self.owner, self.trunk = owner, trunk
        self.framer = Framer(owner.limits.message_bytes, owner.limits.header_lines)

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.tcp = cast(asyncio.Transport, transport)
        host, port, *_ = transport.get_extra_info("peername") or ("", 0)
        self.flow = Flow(self.owner.name, "tcp", host, port, secrets.randbits(32) | 1, self.trunk)
        self.owner.connections[host, port, self.trunk] = self

    def data_received(self, data: bytes) -> None:
        owner = self.owner
        try:
            for message in self.framer.feed(data):
                if message is None:
                    self.write(PONG)
                else:
                    owner.tap(bytes(message), self.flow, False)
                    owner.guarded(owner.receiver.received, message, self.flow)
        except MalformedError as error:
            if isinstance(error, RefusedError):
                owner.tap(bytes(error.request.copy()), self.flow, False)
            owner.guarded(owner.receiver.malformed, error, self.flow)
            self.tcp.close()

    def write(self, data: bytes) -> bool:
        if self.tcp.is_closing():
            return False
        if self.tcp.get_write_buffer_size() > _MOST_UNSENT:
            self.tcp.abort()
            return False
        self.tcp.write(data)
        return True

    def connection_lost(self, exc: Exception | None) -> None:
        key = self.flow.host, self.flow.port, self.trunk
        if self.owner.connections.get(key) is self:
            del self.owner.connections[key]
        self.owner.receiver.closed(self.flow)


class Transports:
    """The sockets of one edge or one user agent: a port for each side and address family."""

    def __init__(self, name: str, receiver: Receiver, limits: Limits) -> None:
        self.name, self.receiver, self.limits = name, receiver, limits
        self.connections: dict[tuple[str, int, bool], _Connection] = {}
        self.tap: Callable[[bytes, Flow, bool], None] = lambda data, flow, sent: None
        self.counters: Counter[str] = Counter()
        self._ports: dict[tuple[bool, bool], _Port] = {}
        self._connecting: dict[Flow, asyncio.Task[Flow | None]] = {}

    async def listen(
        self, host: str, port: int, *, trunk: bool = False, advertise: Iterable[str] = ()
    ) -> int:
        """Listen by UDP and TCP, and return the port."""
        loop, (tcp, udp) = asyncio.get_running_loop(), bind_pair(host, port)
        public = next((a for a in advertise if _family(a) == _family(host)), host)
        listener = _Port(self, (host, udp.getsockname()[1]), trunk, public)
        self._ports[trunk, ":" in host] = listener
        listener.udp, _ = await loop.create_datagram_endpoint(lambda: listener, sock=udp)
        listener.tcp = await loop.create_server(
            lambda: _Connection(self, trunk), sock=tcp, backlog=1024
        )
        return listener.port

    def close(self) -> None:
        for port in self._ports.values():
            port.udp.close()
            port.tcp.close()
        self._ports.clear()
        for connection in list(self.connections.values()):
            connection.tcp.close()

    def guarded(self, handle: Callable[[Any, Flow], None], event: object, flow: Flow) -> None:
        """No message may stop the service, or cost a connection its other messages."""
        try:
            handle(event, flow)
        except Exception:
            self.counters["internal_errors"] += 1
            logger.exception("a message from %s could not be handled", flow)

    def address(self, flow: Flow) -> str:
        """Host and port by which the far end of `flow` reaches us. Empty if it cannot."""
        port = self._ports.get((flow.trunk, ":" in flow.host))
        if port is None:
            return ""
        try:
            wildcard = port.public in ("0.0.0.0", "::")
            return host_port(source_towards(flow.host) if wildcard else port.public, port.port)
        except OSError:
            return ""

    def open_flow(self, flow: Flow) -> Flow | None:
        """The flow, if a message can be sent on it now. Connection 0 stands for any."""
        if flow.transport == "udp":
            return flow if (flow.trunk, ":" in flow.host) in self._ports else None
        found = self.connections.get((flow.host, flow.port, flow.trunk))
        if found is None or found.tcp.is_closing():
            return None
        return found.flow if flow.connection in (0, found.flow.connection) else None

    def send(self, flow: Flow, data: bytes) -> bool:
        if not self.open_flow(flow):
            return False
        self.tap(data, flow, True)
        if flow.transport == "udp":
            self._ports[flow.trunk, ":" in flow.host].udp.sendto(data, (flow.host, flow.port))
            return True
        return self.connections[flow.host, flow.port, flow.trunk].write(data)

    def connect(self, flow: Flow, timeout_s: float = 4) -> "asyncio.Task[Flow | None]":
        """Open a TCP connection to the flow's address. The result is None if that fails."""
        if flow not in self._connecting:
            task = self._connecting[flow] = asyncio.create_task(self._connect(flow, timeout_s))
            task.add_done_callback(lambda _: self._connecting.pop(flow))
        return self._connecting[flow]

    async def _connect(self, flow: Flow, timeout_s: float) -> Flow | None:
        port = self._ports.get((flow.trunk, ":" in flow.host))
        if port is None:
            return None
        try:
            async with asyncio.timeout(timeout_s):
                _, connection = await asyncio.get_running_loop().create_connection(
                    lambda: _Connection(self, flow.trunk),
                    flow.host,
                    flow.port,
                    local_addr=(port.host, 0),  # peers know us by this address
                )
        except OSError:
            return None
        return connection.flow
