"""A flow (RFC 5626): the path from one of our sockets to one far end."""

from msgspec import Struct

from reprise_contracts.sip.authorization import is_by_sim
from reprise_contracts.sip.message import Request
from reprise_contracts.sip.syntax import host_port, same_host

ON_BUS = ".bus.invalid"  # after a name, in place of an IP address: see `Flow.is_on_bus`


class Flow(Struct, frozen=True, array_like=True, omit_defaults=True, gc=False):
    edge: str
    transport: str  # "udp", "tcp", "tls", "ws" or "wss"
    host: str  # an IP address
    port: int
    connection: int = 0  # tells a connection from a later one with the same address and port
    trunk: bool = False  # on the port for other networks, and not on the one for phones
    sim: int = 0  # under IPsec, a tag of the SIM whose keys protect it; `port` is its server port
    spi: int = 0  # which of that phone's associations; 0 stands for those now in use
    name: str = ""  # in the DNS, as the operator gave it; by TLS, the certificate must bear it

    @property
    def is_unresolved(self) -> bool:
        """The edge is to find the address, and the port and the transport if they are left out."""
        return bool(self.name) and not self.host

    @property
    def is_on_bus(self) -> bool:
        """Between an edge and a worker of the MRF. No packet can claim such an address."""
        return self.host.endswith(ON_BUS)

    @property
    def is_plain_udp(self) -> bool:
        """A phone's, with no IPsec."""
        return self.transport == "udp" and not (self.trunk or self.sim)

    @property
    def is_secure(self) -> bool:
        return self.transport in ("tls", "wss")

    @property
    def is_websocket(self) -> bool:
        return self.transport in ("ws", "wss")

    def __str__(self) -> str:
        if self.is_unresolved:
            return self.name
        if self.is_on_bus:
            return self.host.removesuffix(ON_BUS)
        return f"{'ipsec' if self.sim else self.transport}:{host_port(self.host, self.port)}"


def is_sips(uri: str) -> bool:
    """Whether a request for this URI may travel by TLS alone (RFC 5630)."""
    return uri[:5].lower() == "sips:"


def lasting(flow: Flow) -> Flow:
    """A phone under IPsec is the same by UDP and by TCP, and with new keys."""
    return Flow(flow.edge, "udp", flow.host, flow.port, sim=flow.sim) if flow.sim else flow


def listening_port(flow: Flow, request: Request) -> int:
    """Where a phone listens that sends from another port and has no NAT before it, or else 0.

    One that asks for `rport` or outbound wants all to come to the port that it sends from.
    """
    if not flow.is_plain_udp or ";rport" in request.get("via"):
        return 0
    home = _at_via(flow, request)
    if not home or home.port == flow.port or "rport" in request.via.params:
        return 0
    for contact in request.addresses("contact"):
        if contact.target == "*":
            break
        if "reg-id" in contact.params or "ob" in (uri := contact.uri).params:
            return 0
        if same_host(uri.host, flow.host) and (uri.params.get("transport") or "udp") == "udp":
            return uri.port or 5060
    return home.port


def may_be_a_detour(flow: Flow) -> bool:
    """Whether it is of the kind that a UDP phone opens for a large request."""
    return flow.transport == "tcp" and not (flow.trunk or flow.sim)


def udp_twin(flow: Flow, request: Request) -> Flow | None:
    """The flow that a phone may have registered on, if it has turned to TCP for a large request."""
    if not may_be_a_detour(flow) or request.method == "REGISTER":
        return None
    return _at_via(flow, request)


def udp_home(flow: Flow, register: Request) -> Flow | None:
    """Where a SIM with no NAT before it lives, if it turns to TCP only to answer a challenge."""
    if not may_be_a_detour(flow) or register.method != "REGISTER":
        return None
    if not is_by_sim(register) or "transport=" in "".join(register.get_all("contact")).lower():
        return None
    return _at_via(flow, register)


def _at_via(flow: Flow, request: Request) -> Flow | None:
    via = request.via
    same = same_host(via.host, flow.host)
    return Flow(flow.edge, "udp", flow.host, via.port or 5060) if same else None
