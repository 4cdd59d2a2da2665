"""The other networks and servers that the operator has configured, and the flows to them."""

from ipaddress import ip_address

from reprise.runtime.settings import Peer, Settings, each, endpoint
from reprise_contracts.bus.envelope import Party
from reprise_contracts.sip.flow import Flow
from reprise_contracts.sip.uri import Uri, parse_uri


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
    """A peer or a PSAP is known by its IP address. Of several at one, the port may tell which."""
    known = [
        (endpoint(p.address), Party(flow, peer=p.name, trusted=p.trusted)) for p in settings.peer
    ]
    for psap in settings.psap:
        if (uri := parse_uri(psap.uri)).is_sip:
            party = Party(flow, peer=psap.name, trusted=True, psap=psap.name)
            known.append(((uri.host, uri.port or 5060), party))
    there = [party for (host, _), party in known if host == flow.host]
    exact = [party for address, party in known if address == (flow.host, flow.port)]
    return min(exact or there, key=lambda party: party.trusted, default=None)


def by_prefix(settings: Settings, number: str) -> list[Peer]:
    """Longest prefix first, and then in the order of the configuration."""

    def longest(peer: Peer) -> int:
        return max((len(each) for each in peer.prefixes if number.startswith(each)), default=-1)

    return sorted((p for p in settings.peer if longest(p) >= 0), key=longest, reverse=True)


def number_at(peer: Peer, number: str) -> Uri:
    host, port = (peer.domains[0], None) if peer.domains else endpoint(peer.address)
    return Uri("sip", number.replace("#", "%23"), host, port, {"user": "phone"})
