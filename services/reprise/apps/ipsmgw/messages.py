"""The MESSAGE requests that the gateway sends to phones (TS 24.341 §5.3.3.4)."""

from reprise_contracts.identity import asserted, is_number, sip_uri
from reprise_contracts.log.backup import Binding
from reprise_contracts.sealing import short_hash
from reprise_contracts.sip.headers import parse_address
from reprise_contracts.sip.message import Request
from reprise_contracts.sms import rp

GATEWAY = "ipsmgw"


def has_tag(binding: Binding, tag: str) -> bool:
    return tag in parse_address(binding.contact).params


def is_handset(binding: Binding) -> bool:
    return has_tag(binding, "+g.3gpp.smsip")


def _message(binding: Binding, name: str, sender: str, unique: str, domain: str) -> Request:
    call_id = short_hash(unique, 12)
    request = Request("MESSAGE", parse_address(binding.contact).target.partition("?")[0])
    request.add("Max-Forwards", 70)
    request.add("From", f"<{sip_uri(sender, domain)}>;tag={call_id[:8]}")
    request.add("To", f"<{sip_uri(name, domain)}>")
    request.add("Call-ID", call_id)
    request.add("CSeq", "1 MESSAGE")
    return request


def with_pdu(
    binding: Binding, name: str, pdu: rp.Data | rp.Ack | rp.Error, unique: str, domain: str
) -> Request:
    request = _message(binding, name, GATEWAY, unique, domain)
    request.add("P-Asserted-Identity", f"<{sip_uri(GATEWAY, domain)}>")
    request.add("Accept-Contact", "*;+g.3gpp.smsip;require;explicit")
    request.add("Request-Disposition", "no-fork")
    request.set_body(rp.CONTENT_TYPE, bytes(pdu))
    return request


def with_text(
    binding: Binding, name: str, sender: str, text: str, unique: str, domain: str
) -> Request:
    request = _message(binding, name, sender, unique, domain)
    if is_number(sender):
        request.add("P-Asserted-Identity", asserted(sender, (), domain))
    request.set_body("text/plain;charset=UTF-8", text.encode("utf-8", "replace"))
    return request
