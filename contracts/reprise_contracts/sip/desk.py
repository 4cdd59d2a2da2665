"""An emergency call as an ordinary desk phone can take it, and a person can read it."""

from reprise_contracts.identity import is_number, name_in, sip_uri
from reprise_contracts.sip import multipart, sdp, trust
from reprise_contracts.sip.errors import MalformedError
from reprise_contracts.sip.message import Request
from reprise_contracts.sip.syntax import quote

_MOST_SHOWN = 120  # characters of a location
# With these a caller would hide, or have a desk answer by itself or drop another call.
_NOT_FOR_A_DESK = frozenset(
    {"privacy", "require", "call-info", "answer-mode", "priv-answer-mode", "replaces", "join"}
)


def for_a_desk(invite: Request, service: str, number: str, location: str, domain: str) -> Request:
    """Most phones show From and nothing else, so that says it all. `number` was dialled."""
    request, sender = invite.copy(), invite.from_
    asserted = _asserted(invite)
    caller = max(asserted, key=is_number, default="") or name_in(sender.uri) or "anonymous"
    words = ["EMERGENCY", service.partition(".")[2], "" if asserted else "(unverified)"]
    title, location = " ".join(filter(None, words)), location[:_MOST_SHOWN]
    target = sip_uri(caller, domain) if asserted or not sender.uri.is_sip else sender.target
    tag = f";tag={sender.tag}" if sender.tag else ""
    request.set("From", f"{quote(f'{title} {location}'.strip())} <{target}>{tag}")
    if not invite.to.uri.is_sip:
        request.set("To", f"<{sip_uri(number, domain)}>")
    request.set("Subject", f"{title} from {caller}, location: {location or 'unknown'}")
    request.set("Priority", "emergency")
    request.set("Alert-Info", "<urn:alert:priority:high>")  # RFC 7462
    request.remove_all(_NOT_FOR_A_DESK)
    trust.to_untrusted(request)
    if required := invite.tokens("require"):  # a phone that lacks one would refuse the call
        request.set("Supported", ", ".join(dict.fromkeys(invite.tokens("supported") + required)))
    return request


def _asserted(request: Request) -> list[str]:
    try:
        names = [name_in(each.uri) for each in request.addresses("p-asserted-identity")]
    except MalformedError:
        return []
    return list(filter(None, names))


def keep_only_sdp(request: Request) -> None:
    """Many phones refuse a body of several parts; baresip 1.0 does so with 500."""
    if request.body and request.content_type != sdp.CONTENT_TYPE:
        offer = multipart.find(request, sdp.CONTENT_TYPE)
        parts = [multipart.Part.of(sdp.CONTENT_TYPE, offer.body)] if offer else []
        multipart.set_parts(request, parts)
        uris = request.values("geolocation")
        request.set("Geolocation", *(uri for uri in uris if "cid:" not in uri[:6].lower()))
