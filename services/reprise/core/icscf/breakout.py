"""The way to other networks, which is the BGCF's part (TS 24.229 §5.6)."""

from collections.abc import Sequence
from typing import TypeVar

from reprise.ims import peers, presentation
from reprise.ims.destinations import Destination
from reprise.runtime.decisions import Fork, Reply
from reprise.runtime.engine import Hop
from reprise.runtime.settings import Peer, Settings
from reprise_contracts.bus.continuation import Continuation
from reprise_contracts.bus.envelope import Branch
from reprise_contracts.sip import charging, trust
from reprise_contracts.sip.message import Request
from reprise_contracts.sip.uri import parse_uri

T = TypeVar("T")


class OtherPeers(Continuation, frozen=True):
    number: str
    names: tuple[str, ...]  # the ways that are left


def ways_to(to: Destination[T], pointed: Sequence[tuple[Peer, str]]) -> list[str]:
    """A way is a peer's name, and after `=` the URI that ENUM has given for it, if any."""
    ways: dict[str, str] = {}
    for peer, uri in (*pointed, *((peer, "") for peer in to.peers)):
        ways.setdefault(peer.name, f"{peer.name}={uri}" if uri else peer.name)
    return list(ways.values())


def branch(
    settings: Settings, edge: str, request: Request, way: str, number: str, *, from_peer: bool
) -> Branch:
    """Write the request for this peer. With no `number` the host has decided, and the URI stays."""
    name, _, pointer = way.partition("=")
    peer = next(peer for peer in settings.peer if peer.name == name)
    if number:
        uri = parse_uri(pointer) if pointer else peers.number_at(peer, number)
        old = parse_uri(request.uri).params
        uri.params |= {"cause": old["cause"]} if "cause" in old else {}
        request.uri = str(uri)
    party = peers.party_of(settings, edge, peer)
    party = presentation.send_out(settings, peer, request, party, from_peer=from_peer)
    charging.add_vector(request, settings.domain)
    trust.send_out(request, trusted=peer.trusted)
    return Branch(request, party)


def send(hop: Hop, ways: Sequence[str], number: str) -> Fork:
    """Try the first of these, and ask to be shown its failure if there is another."""
    settings, envelope = hop.settings, hop.envelope
    if ways[1:]:
        note, silence = OtherPeers(number, tuple(ways[1:])), settings.timers.peer
        hop.watch(408, 430, 5, early=True, silence_s=silence, note=note)
    from_peer = bool(envelope.source.peer)
    out = branch(settings, envelope.edge, hop.request, ways[0], number, from_peer=from_peer)
    return Fork([out], "to_peer", f"to the peer {out.party.peer}")


def send_to_next(hop: Hop) -> Fork | Reply:
    left = hop.continuation(OtherPeers)
    known = {peer.name for peer in hop.settings.peer}
    if ways := [way for way in left.names if way.partition("=")[0] in known]:
        return send(hop, ways, left.number)
    return Reply(480, "unavailable", "the other peers for this number have left the configuration")
