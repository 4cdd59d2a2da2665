"""The requests that carry our texts: to phones (TS 24.341 §5.3.3.4), and to a PSAP."""

from reprise_contracts.bus.tokens import OUR_ADDRESS
from reprise_contracts.identity import sip_uri
from reprise_contracts.log.texts import Emergency
from reprise_contracts.sealing import short_hash
from reprise_contracts.sip import sdp
from reprise_contracts.sip.message import Request
from reprise_contracts.sip.syntax import warning
from reprise_contracts.sms import carried, imdn, rp, wrappers
from reprise_contracts.time import Millis

_GATEWAY = "ipsmgw"
_NO_MEDIA = b"v=0\r\no=- 1 1 IN IP4 0.0.0.0\r\ns=-\r\nt=0 0\r\n"


def _request(method: str, uri: str, sender: str, to: str, unique: str) -> Request:
    call_id = short_hash(unique, 12)
    request = Request(method, uri)
    request.add("Max-Forwards", 70)
    request.add("From", f"<{sender}>;tag={call_id[:8]}")
    request.add("To", f"<{to}>")
    request.add("Call-ID", call_id)
    request.add("CSeq", f"1 {method}")
    return request


def _message(contact: str, name: str, sender: str, unique: str, domain: str) -> Request:
    origin = f"sip:{sender}" if "@" in sender else sip_uri(sender, domain)
    return _request("MESSAGE", contact, origin, sip_uri(name, domain), unique)


def with_pdu(
    contact: str, name: str, pdu: rp.Data | rp.Ack | rp.Error, unique: str, domain: str
) -> Request:
    """Raises SmsError if the PDU cannot be written."""
    request = _message(contact, name, _GATEWAY, unique, domain)
    request.add("P-Asserted-Identity", f"<{sip_uri(_GATEWAY, domain)}>")
    request.add("Accept-Contact", "*;+g.3gpp.smsip;require;explicit")
    request.add("Request-Disposition", "no-fork")
    request.set_body(rp.CONTENT_TYPE, bytes(pdu))
    return request


def with_text(contact: str, name: str, sender: str, text: str, unique: str, domain: str) -> Request:
    """It asserts no identity, as the sender may be only what another network has claimed."""
    request = _message(contact, name, sender, unique, domain)
    request.set_body(f"{carried.PLAIN};charset=UTF-8", text.encode("utf-8", "replace"))
    return request


def with_report(
    psap: str, name: str, report: imdn.Report, cause: str, sent_at: Millis, domain: str
) -> Request:
    """To the URI of a PSAP, on its text to `name`. Warning has the cause of a failure."""
    sender = sip_uri(name, domain)
    request = _request("MESSAGE", psap, sender, psap, f"{psap} {name} {report}")
    if not report.delivered:
        request.add("Warning", warning(_GATEWAY, cause))
    request.set_body(wrappers.CPIM, imdn.reporting(sender, psap, report, sent_at))
    return request


def invitation(call: Emergency, unique: str, domain: str) -> Request:
    """An emergency INVITE that can only be meant for text."""
    service = f"urn:service:{call.service}"
    request = _request("INVITE", service, sip_uri(call.name, domain), service, unique)
    request.add("Contact", f"<sip:{_GATEWAY}@{OUR_ADDRESS}>")
    request.add("P-Asserted-Identity", call.asserted)
    request.set("P-Access-Network-Info", *call.access)
    request.add("Accept", f"{sdp.CONTENT_TYPE}, {rp.CONTENT_TYPE}, {carried.PLAIN}")
    request.add("Emergency-Text", "sms")
    request.set_body(sdp.CONTENT_TYPE, _NO_MEDIA)
    return request
