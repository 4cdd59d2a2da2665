"""Who calls, and for which service, as far as the INVITE tells."""

import re
from contextlib import suppress

from reprise.endpoints.psap.incident import Opened
from reprise.endpoints.psap.realtime import offers_text_alone
from reprise_contracts.sip.errors import MalformedError
from reprise_contracts.sip.flow import Flow
from reprise_contracts.sip.headers import parse_address
from reprise_contracts.sip.message import Request
from reprise_contracts.sip.syntax import host_port, unquote
from reprise_contracts.sip.uri import Uri
from reprise_contracts.sms.carried import kind_of

_SERVICE = re.compile(r"urn:service:(sos[a-z0-9.-]*)")
_NUMBER = re.compile(r"\+?[0-9]+")


def opened_by(invite: Request, flow: Flow) -> Opened:
    asserted = _asserted(invite)
    uri = asserted or _claimed(invite)
    caller = "" if not uri else uri.name if _NUMBER.fullmatch(uri.name) else str(uri)
    urn = _SERVICE.match(invite.uri.lower()) or _SERVICE.match(invite.to.target.lower())
    instances = (contact.params.get("+sip.instance") for contact in invite.addresses("contact"))
    device = unquote(next(instances, None) or "").strip("<>")
    service = urn[1] if urn else "sos"
    return Opened(
        caller,
        bool(asserted),
        service,
        device,
        invite.call_id,
        flow.host,
        "text" if offers_text_alone(invite) else kind_of(invite),
    )


def callback_uri(invite: Request) -> str:
    return str(_asserted(invite) or _claimed(invite) or "")


def callback_route(invite: Request, flow: Flow) -> str:
    """Back to the host that the call came from, whatever address its headers name."""
    port = flow.port if flow.transport == "udp" else invite.via.port or 5060
    return f"<sip:{host_port(flow.host, port)};lr>"


def _asserted(invite: Request) -> Uri | None:
    """A number, if there is one among the identities."""
    uris = []
    for value in invite.values("p-asserted-identity"):
        with suppress(MalformedError):
            uris.append(parse_address(value).uri)
    return min(uris, key=lambda uri: not _NUMBER.fullmatch(uri.name), default=None)


def _claimed(invite: Request) -> Uri | None:
    uri = invite.from_.uri
    return None if uri.name.lower() == "anonymous" or uri.host == "anonymous.invalid" else uri
