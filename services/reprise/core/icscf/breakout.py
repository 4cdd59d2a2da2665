"""The way to other networks, which is the BGCF's part (TS 24.229 §5.6)."""

from reprise.runtime import peers
from reprise.runtime.decisions import Fork
from reprise.runtime.engine import Hop
from reprise.runtime.settings import Peer, Settings, endpoint
from reprise_contracts.bus.envelope import Branch
from reprise_contracts.sip import trust
from reprise_contracts.sip.uri import Uri, parse_uri


def by_domain(settings: Settings, host: str) -> list[Peer]:
    return [peer for peer in settings.peer if host.rstrip(".") in peer.domains]


def by_prefix(settings: Settings, number: str) -> list[Peer]:
    """Longest prefix first, and then in the order of the configuration."""

    def longest(peer: Peer) -> int:
        return max((len(each) for each in peer.prefixes if number.startswith(each)), default=-1)

    return sorted((p for p in settings.peer if longest(p) >= 0), key=longest, reverse=True)


def send(hop: Hop, settings: Settings, names: list[str], number: str) -> Fork:
    """Try the first of these peers, and ask to be shown its failure if there is another."""
    peer = next(peer for peer in settings.peer if peer.name == names[0])
    if names[1:]:
        note, silence = " ".join([number, *names[1:]]), settings.timers.peer
        hop.watch(408, 430, 5, early=True, silence_s=silence, note=note)
    request = hop.request
    if number:
        old = parse_uri(request.uri).params
        host, port = (peer.domains[0], None) if peer.domains else endpoint(peer.address)
        params = {"user": "phone"} | ({"cause": old["cause"]} if "cause" in old else {})
        request.uri = str(Uri("sip", number.replace("#", "%23"), host, port, dict(params)))
    trust.send_out(request, trusted=peer.trusted)
    party = peers.party_of(settings, hop.envelope.edge, peer)
    return Fork([Branch(request, party)], "to_peer", f"to the peer {peer.name}")


def send_to_next(hop: Hop, settings: Settings) -> Fork:
    number, *names = hop.envelope.note.split(" ")
    return send(hop, settings, names, number)
