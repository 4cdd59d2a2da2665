"""Sending a call elsewhere, and saying so in History-Info (TS 24.604, RFC 7044, RFC 4458)."""

from enum import IntEnum

from reprise.ims.destinations import uri_of
from reprise.runtime.application import profile_of
from reprise.runtime.decisions import Reply
from reprise.runtime.engine import Hop
from reprise.runtime.settings import Settings
from reprise_contracts.identity import is_number, sip_uri
from reprise_contracts.sip.headers import Address
from reprise_contracts.sip.trust import ANONYMOUS
from reprise_contracts.sip.uri import parse_uri


class Cause(IntEnum):
    ALWAYS = 302
    NOT_REGISTERED = 404
    NO_ANSWER = 408
    DEFLECTED = 480
    BUSY = 486
    DEFLECTED_RINGING = 487
    UNREACHABLE = 503


def divert(hop: Hop, target: str, cause: Cause, status: int, settings: Settings) -> Reply | None:
    """Change the request, or refuse it. `status` is that of the response that led to this, or 0."""
    request, domain, most = hop.request, settings.domain, settings.limits.forwardings
    history = request.addresses("history-info")
    if sum("cause" in entry.uri.params for entry in history) >= most:
        detail = f"the call has been forwarded {most} times; is there a loop?"
        return Reply(486 if cause is Cause.BUSY else 480, "too_many_forwardings", detail)

    history = history or [Address(sip_uri(hop.serving.name, domain), {"index": "1"})]
    last = history[-1]
    if profile_of(hop).withhold:
        _make_anonymous(last)
    if status and "?" not in last.target:
        last.target += f"?Reason=SIP%3Bcause%3D{status}"
    uri = uri_of(target, domain)
    uri.params |= ({"user": "phone"} if is_number(target) else {}) | {"cause": str(cause.value)}
    index = last.params.get("index") or "1"
    request.uri = str(uri)
    request.set(
        "History-Info", *history, Address(request.uri, {"index": f"{index}.1", "mp": index})
    )
    return None


def _make_anonymous(entry: Address) -> None:
    """It keeps its place and its cause, by which a loop is counted."""
    uri = parse_uri(ANONYMOUS)
    uri.params = {name: value for name, value in entry.uri.params.items() if name == "cause"}
    entry.display, entry.target = "", str(uri)
