"""Sending a call elsewhere, and saying so in History-Info (TS 24.604, RFC 7044, RFC 4458)."""

from enum import IntEnum

from reprise.runtime.decisions import Reply
from reprise_contracts.identity import is_number, sip_uri
from reprise_contracts.sip.headers import Address
from reprise_contracts.sip.message import Request
from reprise_contracts.sip.uri import parse_uri


class Cause(IntEnum):
    ALWAYS = 302
    NOT_REGISTERED = 404
    NO_ANSWER = 408
    BUSY = 486
    UNREACHABLE = 503


def divert(
    request: Request, diverter: str, target: str, cause: Cause, status: int, domain: str, most: int
) -> Reply | None:
    """Change the request, or refuse it. `status` is that of the response that led to this, or 0."""
    history = request.addresses("history-info")
    if sum("cause" in entry.uri.params for entry in history) >= most:
        detail = f"the call has been forwarded {most} times; is there a loop?"
        return Reply(486 if cause is Cause.BUSY else 480, "too_many_forwardings", detail)

    history = history or [Address(sip_uri(diverter, domain), {"index": "1"})]
    last = history[-1]
    if status and "?" not in last.target:
        last.target += f"?Reason=SIP%3Bcause%3D{status}"
    uri = parse_uri(target if ":" in target else sip_uri(target, domain))
    uri.params |= ({"user": "phone"} if is_number(target) else {}) | {"cause": str(cause.value)}
    index = last.params.get("index") or "1"
    request.uri = str(uri)
    request.set(
        "History-Info", *history, Address(request.uri, {"index": f"{index}.1", "mp": index})
    )
    return None
