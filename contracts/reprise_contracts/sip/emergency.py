"""The P-CSCF's rules for an emergency call (TS 24.229 §5.2.10). The edge shares them."""

import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress

from msgspec.structs import replace

from reprise_contracts.bus.envelope import Party
from reprise_contracts.dialling import without_codes
from reprise_contracts.identity import claimed_names, name_in
from reprise_contracts.log.flow import Caller
from reprise_contracts.sip import trust
from reprise_contracts.sip.assertion import assert_identity
from reprise_contracts.sip.errors import MalformedError
from reprise_contracts.sip.flow import Flow, listening_port
from reprise_contracts.sip.headers import parse_address
from reprise_contracts.sip.message import Message, Request
from reprise_contracts.sip.syntax import host_port
from reprise_contracts.sip.uri import parse_uri

_URN = re.compile(r"urn:service:(sos(?:\.[a-z0-9-]{1,30}){0,4})(?![a-z0-9-])")
_IMEI = re.compile(r"urn:gsma:imei:([0-9]{8})-?([0-9]{6})", re.IGNORECASE)
_TAG = re.compile(r";\s*tag\s*=\s*([\w.!%*+`'~-]+)", re.IGNORECASE | re.ASCII)


def service_of(request: Request, numbers: Mapping[str, str], codes: Iterable[str] = ()) -> str:
    """The service, such as sos.fire, or else empty. It reads even a malformed request.

    An emergency number counts also after any of `codes`.
    """
    text = tight(request.uri)
    if found := _URN.match(text.lower()):
        return found[1]
    try:
        uri = parse_uri(text)
    except MalformedError:
        return ""
    name = name_in(without_codes(uri, set(codes))[0])
    return "sos" if name == "sos" else numbers.get(name.removeprefix("+"), "")


def number_for(uri: str, service: str, numbers: Mapping[str, str]) -> str:
    """The emergency number that was dialled or, if it was not one alone, one for that service."""
    with suppress(MalformedError):
        if (name := name_in(parse_uri(uri))).removeprefix("+") in numbers:
            return name
    return max(numbers, key=lambda number: numbers[number] == service, default="sos")


def imei_in(message: Message) -> str:
    """TAC and serial number. The last digit is left out, since not every sender writes it alike."""
    found = _IMEI.search(",".join(message.get_all("contact")))
    return found[1] + found[2] if found else ""


def mend(request: Request, flow: Flow) -> None:
    """Make a sloppy request fit to route. Only Via, Call-ID and CSeq cannot be made up for."""
    request.set("Max-Forwards", 70)
    request.remove_all({"proxy-require", "content-length"})
    request.set("Contact", request.first("contact"))
    request.set("Record-Route", *filter(_is_address, request.values("record-route")))
    tidy(request, flow)


def is_to_service(request: Request) -> bool:
    """Whether To has a service URN, as it does in every request of such a call."""
    return "urn:service:sos" in request.get("to").lower()


def tidy(request: Request, flow: Flow) -> None:
    """A phone that wrote its INVITE badly writes its ACK, CANCEL and BYE no better."""
    request.remove("")
    request.uri = tight(request.uri)
    for name in ("Call-ID", "CSeq"):
        request.set(name, *request.get_all(name)[:1])
    request.set("From", _mended(request.get("from"), trust.ANONYMOUS))
    request.set("To", _mended(request.get("to"), request.uri))
    if request.has("contact"):
        source = f"sip:{host_port(flow.host, flow.port)}"
        request.set("Contact", _mended(request.first("contact"), source))


def tight(text: str) -> str:
    return "".join(text.split()).strip("<>")


def _is_address(text: str) -> bool:
    try:
        parse_uri(parse_address(text).target)
    except MalformedError:
        return False
    return True


def _mended(text: str, stand_in: str) -> str:
    if _is_address(text):
        return text
    with suppress(MalformedError):
        address = parse_address(text)
        address.target = tight(address.target)
        if _is_address(str(address)):
            return str(address)
    tag = _TAG.search(text)
    return f"<{stand_in}>;tag={tag[1]}" if tag else f"<{stand_in}>"


def admit(
    request: Request, service: str, source: Party, callers: Sequence[Caller], domain: str
) -> tuple[Party, str]:
    """Make the request fit for a PSAP. Gives the caller and its default identity, if it has one.

    `callers` are those who are known to be registered on the flow.
    """
    trust.take_in(request, trusted=source.trusted)
    request.remove("Route")
    request.remove_all({"authorization", "proxy-authorization"})
    request.uri = f"urn:service:{service}"
    # Of several users on one flow, none is named to a PSAP on a guess.
    if len({caller.names[0] for caller in callers}) > 1:
        claimed = set(claimed_names(request))
        callers = [caller for caller in callers if not claimed.isdisjoint(caller.names)]
    if not callers:
        request.remove("P-Preferred-Identity")
        source = replace(source, listens=listening_port(source.flow, request))
        return source, source.name if source.trusted else ""
    party = assert_identity(request, source.flow, callers, domain)
    return party, next(caller.names[0] for caller in callers if party.name in caller.names)
