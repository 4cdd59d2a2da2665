"""A request that has come in on the trunk port (TS 24.229 §5.3.2, §5.10.3)."""

from functools import partial

from msgspec.structs import replace

from reprise.ims import destinations, peers, presentation
from reprise.runtime.decisions import Reply
from reprise.runtime.engine import Hop
from reprise.runtime.service import Runtime
from reprise.runtime.settings import Peer, Settings
from reprise_contracts.bus import subjects
from reprise_contracts.bus.envelope import Returned, Serving
from reprise_contracts.bus.tokens import Tokens
from reprise_contracts.identity import name_in, sip_uri
from reprise_contracts.sip import trust
from reprise_contracts.sip.message import Request


def admit(hop: Hop, runtime: Runtime, tokens: Tokens) -> Reply | None:
    """Refuse it, or else leave in the envelope whom it is to be handled for, if anybody."""
    request, envelope, source = hop.request, hop.envelope, hop.envelope.source
    if place := tokens.place_in(request.values("route")):
        if cause := peers.why_not_theirs(runtime.settings, place, source, hop.now):
            return Reply(403, "forged_token", cause)
        envelope.serving = place.serving
        envelope.source = replace(source, peer=place.peer, trusted=True, psap=place.psap)
        returned = Returned(place.transaction, place.round)
        runtime.bus.send(subjects.edge(place.edge), returned)
        hop.note("resume", "returned", f"back from the application server at {place.server}")
    elif not source.peer:
        return Reply(403, "stranger", f"{source.flow.host} is not a peer of this network")
    elif request.in_dialog:
        return Reply(481, "no_dialog", "the request has no Route that this network recorded")
    elif source.trusted and any("orig" in each.uri.params for each in request.addresses("route")):
        # TS 24.229 §5.7.3: a server acts for a user, who need not be registered.
        users = request.addresses("p-served-user") or request.addresses("p-asserted-identity")
        if not users:
            return Reply(403, "no_served_user", "with `orig`, P-Served-User must name a subscriber")
        envelope.serving = Serving(name_in(users[0].uri), originating=True)
        envelope.source = replace(source, peer="")
    elif source.flow.is_on_bus:
        # A room calls whom the operator has chosen, as a group does.
        envelope.may_leave = any("leave" in each.uri.params for each in request.addresses("route"))
    else:
        if peer := _peer_of(hop):
            envelope.source = source = presentation.take_in(hop.settings, peer, request, source)
        if source.trusted and (psap := _legacy_psap(request, runtime.settings)):
            envelope.source = replace(source, psap=psap)
    if request.method == "REGISTER":
        return Reply(403, "wrong_port", "phones register on the other port")
    trust.take_in(request, trusted=envelope.source.trusted)
    request.remove_all({"route", "p-served-user"})
    return None


def catch(hop: Hop, name: str) -> bool:
    """Address a peer's call or text for nobody to that peer's catch-all, if it has one."""
    peer = _peer_of(hop)
    if not (peer and peer.catch_all and hop.request.method in ("INVITE", "MESSAGE")):
        return False
    hop.request.uri = sip_uri(peer.catch_all, hop.settings.domain)
    hop.note("mark", "catch_all", caught(peer, name))
    return True


def caught(peer: Peer, name: str) -> str:
    return (
        f"{name or 'the callee'} is unknown, and the catch-all of {peer.name} is {peer.catch_all}"
    )


def _peer_of(hop: Hop) -> Peer | None:
    source = hop.envelope.source
    name = "" if source.psap == source.peer else source.peer  # a PSAP may have a peer's name
    return next((peer for peer in hop.settings.peer if peer.name == name), None)


async def unmask(hop: Hop, settings: Settings) -> None:
    """Phones show From, so an untrusted peer's must not be one that would ring a subscriber.

    The request goes on, since it may be a subscriber's own call that another network has forwarded.
    """
    look_up, source = partial(destinations.locate, hop), hop.envelope.source
    posed = await destinations.resolve(settings, hop.request.from_.uri, look_up, may_leave=False)
    if posed.subscriber:
        trust.show_as(hop.request, trust.ANONYMOUS)
        hop.envelope.source = replace(source, shown_as=trust.ANONYMOUS)
        detail = f"the peer {source.peer} is not trusted, and {posed.name} is our subscriber"
        hop.note("mark", "sender_hidden", detail)


def _legacy_psap(request: Request, settings: Settings) -> str:
    """The PSAP behind a trunk whose number this request asserts."""
    numbers = {f"tel:{name_in(each.uri)}" for each in request.addresses("p-asserted-identity")}
    return next((psap.name for psap in settings.psap if psap.uri in numbers), "")
