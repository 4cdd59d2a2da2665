"""The way to other networks, which is the BGCF's part (TS 24.229 §5.6)."""

from collections.abc import Sequence

from reprise.ims import peers
from reprise.runtime.decisions import Fork, Reply
from reprise.runtime.engine import Hop
from reprise_contracts.bus.continuation import Continuation
from reprise_contracts.bus.envelope import Branch
from reprise_contracts.sip import charging, trust
from reprise_contracts.sip.uri import parse_uri


class OtherPeers(Continuation, frozen=True):
    number: str
    names: tuple[str, ...]


def send(hop: Hop, names: Sequence[str], number: str) -> Fork:
    """Try the first of these peers, and ask to be shown its failure if there is another."""
    settings = hop.settings
    peer = next(peer for peer in settings.peer if peer.name == names[0])
    if names[1:]:
        note, silence = OtherPeers(number, tuple(names[1:])), settings.timers.peer
        hop.watch(408, 430, 5, early=True, silence_s=silence, note=note)
    request = hop.request
    if number:
        uri, old = peers.number_at(peer, number), parse_uri(request.uri).params
        uri.params |= {"cause": old["cause"]} if "cause" in old else {}
        request.uri = str(uri)
    charging.add_vector(request, settings.domain)
    trust.send_out(request, trusted=peer.trusted)
    party = peers.party_of(settings, hop.envelope.edge, peer)
    return Fork([Branch(request, party)], "to_peer", f"to the peer {peer.name}")


def send_to_next(hop: Hop) -> Fork | Reply:
    left = hop.continuation(OtherPeers)
    known = {peer.name for peer in hop.settings.peer}
    if names := [name for name in left.names if name in known]:
        return send(hop, names, left.number)
    return Reply(480, "unavailable", "the other peers for this number have left the configuration")
