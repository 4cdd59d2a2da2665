"""The leg on which a caller hears an announcement: to our own MRF, or to an outside server."""

from reprise.core.pcscf.media import Relaying
from reprise.ims import peers
from reprise.ims.announcements import Script
from reprise.runtime.bus.presence import Presence
from reprise.runtime.decisions import Decision, Fork, Forward, Reply
from reprise.runtime.engine import Hop
from reprise_contracts.bus.envelope import Anchor, Branch, Kind
from reprise_contracts.bus.mrf import MRF
from reprise_contracts.media.nat import sdp_in
from reprise_contracts.sip import trust
from reprise_contracts.sip.uri import parse_uri


async def route(hop: Hop, relaying: Relaying | None, presence: Presence) -> Decision:
    """The request is the caller's INVITE as it came to the edge, but for its Request-URI."""
    request, source = hop.request, hop.envelope.source
    trust.take_in(request, trusted=source.trusted)
    request.remove_all({"route", "authorization", "proxy-authorization", "replaces"})
    decision: Decision
    if hop.settings.announcements.server:
        decision = _to_server(hop)
    elif hop.settings.has_mrf and presence.is_up(MRF):
        decision = Forward(MRF, "announcement")
    else:
        decision = Reply(503, "unavailable", "the MRF is not running")
    if relaying and not (isinstance(decision, Reply) or source.flow.trunk):
        await relaying.from_phone(hop)
    return decision


def _to_server(hop: Hop) -> Fork | Reply:
    request, envelope, wishes = hop.request, hop.envelope, hop.settings.announcements
    script, server = Script.read(parse_uri(request.uri)), parse_uri(wishes.server)
    if not (party := peers.server_at(hop.settings, envelope.edge, server)):
        return Reply(503, "no_route", f"there is no way to {wishes.server}")
    if not script.answers:
        # The server's 200 becomes a plain 183, which can only answer an offer.
        if not sdp_in(request) or {"100rel", "precondition"} & set(request.tokens("require")):
            return Reply(488, "unsupported", "the call has no offer, or requires 100rel")
        request.remove_all({"supported", "session-expires", "min-se"})
        envelope.anchors += (Anchor(envelope.edge, envelope.id, holds=int(Kind.BYE)),)
    request.uri = str(script.uri_at(server, wishes.play))
    return Fork([Branch(request, party)], "announcement", str(party.flow))
