"""The other networks and servers that the operator has configured, and the flows to them."""

from ipaddress import ip_address

from reprise.runtime.settings import Peer, Settings, each, endpoint
from reprise_contracts.bus.envelope import Party
from reprise_contracts.sip.flow import Flow
from reprise_contracts.sip.uri import Uri


def trunk_flow(settings: Settings, edge: str, address: tuple[str, int], transport: str) -> Flow:
    """From `edge` if it has a trunk port of the address's family, else from one that has."""
    host, port = address
    able = [
        one.name
        for one in settings.edges
        if any((":" in endpoint(own)[0]) == (":" in host) for own in each(one.trunk))
    ]
    return Flow(edge if edge in able or not able else able[0], transport, host, port, trunk=True)


def party_of(settings: Settings, edge: str, peer: Peer) -> Party:
    flow = trunk_flow(settings, edge, endpoint(peer.address), peer.transport)
    return Party(flow, peer=peer.name, trusted=peer.trusted)


def server_at(settings: Settings, edge: str, uri: Uri) -> Party | None:
    """A server that the operator names by a URI, and so trusts. None if there is no way to it."""
    try:
        address, transport = (str(ip_address(uri.host)), uri.port or 5060), "udp"
    except ValueError:
        if not (peer := next((p for p in settings.peer if uri.host in p.domains), None)):
            return None
        address, transport = endpoint(peer.address), peer.transport
    transport = (uri.params.get("transport") or transport).lower()
    if uri.scheme != "sip" or transport not in ("udp", "tcp"):
        return None
    return Party(trunk_flow(settings, edge, address, transport), trusted=True)


def way_back(settings: Settings, closed: Flow, next_hop: Uri) -> Flow:
    """In place of a closed connection: a peer's configured address, or the port a server names."""
    if sender := sender_on(settings, closed):
        peer = next(peer for peer in settings.peer if peer.name == sender.peer)
        return party_of(settings, closed.edge, peer).flow
    server = server_at(settings, closed.edge, next_hop)
    return server.flow if server and server.flow.host == closed.host else closed


def sender_on(settings: Settings, flow: Flow) -> Party | None:
    """A peer is known by its IP address. Of several at one address, the port may tell which."""
    there = [peer for peer in settings.peer if endpoint(peer.address)[0] == flow.host]
    exact = [peer for peer in there if endpoint(peer.address)[1] == flow.port]
    peer = min(exact or there, key=lambda peer: peer.trusted, default=None)
    return Party(flow, peer=peer.name, trusted=peer.trusted) if peer else None
