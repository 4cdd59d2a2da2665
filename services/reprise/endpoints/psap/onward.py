"""The INVITE that passes a call on: who it is for, who is calling, and where they are."""

import re
import secrets
from contextlib import suppress
from datetime import UTC, datetime
from ipaddress import ip_address

from reprise.endpoints.agent import UserAgent
from reprise.endpoints.psap.incident import Incident
from reprise.endpoints.psap.place import Report, place_of
from reprise.endpoints.psap.ringing import ALLOW
from reprise.runtime.base.errors import OperatorError
from reprise_contracts.location import pidf
from reprise_contracts.location.civic import Civic
from reprise_contracts.location.shapes import Circle, Location, Point, Position
from reprise_contracts.sip import multipart, sdp
from reprise_contracts.sip.errors import MalformedError
from reprise_contracts.sip.message import Request
from reprise_contracts.sip.multipart import Part
from reprise_contracts.sip.syntax import quote, same_host
from reprise_contracts.sip.uri import Uri, parse_uri

_NUMBER = re.compile(r"\+?[0-9]{1,20}")
_PUNCTUATION = re.compile(r"[\s().-]")
_SIP_URI = re.compile(r"sip:[\w.!~*'()&=+$,;/%@:\[\]-]{1,200}", re.ASCII | re.IGNORECASE)
_MOST_IN_SUBJECT = 200  # characters


def target_of(text: str, agent: UserAgent) -> Uri:
    """What a taker has typed or pasted. Raises OperatorError."""
    text = text.strip().removeprefix("<").removesuffix(">")
    if _NUMBER.fullmatch(
        digits := _PUNCTUATION.sub("", text.removeprefix("tel:").replace("(0)", ""))
    ):
        return Uri("tel", digits)
    with suppress(MalformedError):
        if _SIP_URI.fullmatch(text):
            uri = parse_uri(text)
            if same_host(uri.host, agent.host) and (uri.port or 5060) == agent.port:
                raise OperatorError(f"{text} is this PSAP")
            return uri
    raise OperatorError("give a number, or a PSAP's address such as sip:sos@192.0.2.32:5060")


def invite_to(
    target: Uri, agent: UserAgent, incident: Incident, offer: sdp.Sdp, *, plain: bool
) -> Request:
    """A PSAP is called as the network would call it, and a number through the network.

    A `plain` one has the location in its Subject alone, for a phone that takes no multipart body.
    """
    opened, memory = incident.opened, incident.memory
    assert opened, "an incident begins with its Opened"
    place = place_of(incident)
    where = [each.what.text for each in (*place.latest, place.cell) if each]
    who = f"{opened.caller or 'no number'}{'' if opened.verified else ' (unverified)'}"
    subject = ", ".join([f"Emergency call from {who}", *dict.fromkeys(where)])
    headers = {"Priority": "emergency", "Subject": _one_line(subject), **ALLOW}
    if _is_address(target):
        request = agent.request("INVITE", f"urn:service:{opened.service}")
        route = Uri("sip", target.user, target.host, target.port, {**target.params, "lr": None})
        request.add("Route", f"<{route}>")
        name = f"<{memory.callback_uri or 'sip:anonymous@anonymous.invalid'}>"
        if opened.verified:
            request.add("P-Asserted-Identity", name)
    else:
        request = agent.request("INVITE", str(target))
        request.add("Route", memory.callback_route)
        name = f"{quote(_one_line(f'EMERGENCY {who}'))} <{agent.uri}>"
    request.set("Call-Info", *memory.identifiers)
    request.set("From", f"{name};tag={request.from_.tag}")
    parts = [Part.of(sdp.CONTENT_TYPE, bytes(offer))]
    if not plain and (locations := _locations(*place.latest)):
        cid = f"{secrets.token_hex(6)}@psap.invalid"
        parts.append(Part.of(pidf.CONTENT_TYPE, pidf.write(locations), ("Content-ID", f"<{cid}>")))
        headers |= {"Geolocation": f"<cid:{cid}>", "Geolocation-Routing": "yes"}
    multipart.set_parts(agent.completed(request, headers, offer), parts)
    return request


def _is_address(target: Uri) -> bool:
    try:
        return bool(ip_address(target.host))
    except ValueError:
        return False


def _locations(position: Report | None, address: Report | None) -> list[Location]:
    locations = []
    if position and (at := position.what).latitude is not None and at.longitude is not None:
        centre = Position(at.latitude, at.longitude)
        shape = Circle(centre, at.radius_m) if at.radius_m else Point(centre)
        locations.append(Location(shape, method=at.method, timestamp=_dated(position)))
    if address:
        fields = address.what.address or {"LOC": _one_line(address.what.text)}
        locations.append(Location(Civic(tuple(fields.items())), timestamp=_dated(address)))
    return locations


def _dated(report: Report) -> str:
    """So that an old report is not taken for a new one."""
    at = report.dated or report.at
    return datetime.fromtimestamp(at / 1000, UTC).isoformat(timespec="seconds") if at else ""


def _one_line(text: str) -> str:
    return "".join(each if each.isprintable() else " " for each in text)[:_MOST_IN_SUBJECT]
