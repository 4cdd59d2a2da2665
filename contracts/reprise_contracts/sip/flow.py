"""A flow (RFC 5626): the path from one of our sockets to one far end."""

from msgspec import Struct

from reprise_contracts.sip.syntax import host_port


class Flow(Struct, frozen=True, array_like=True, gc=False):
    edge: str
    transport: str  # "udp" or "tcp"
    host: str  # an IP address
    port: int
    connection: int = 0  # tells a connection from a later one with the same address and port
    trunk: bool = False  # on the port for other networks, and not on the one for phones

    def __str__(self) -> str:
        return f"{self.transport}:{host_port(self.host, self.port)}"
