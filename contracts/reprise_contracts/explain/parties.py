"""Whom a text is between. In SIP, an SMS is only between a phone and the gateway."""

from reprise_contracts.journal import Sms
from reprise_contracts.sip.message import Request
from reprise_contracts.sms import rp, tp
from reprise_contracts.sms.errors import SmsError


def sms_in(request: Request) -> Sms | None:
    """What the journal is to know of a PDU, whose bytes it does not keep."""
    if request.method != "MESSAGE" or request.content_type != rp.CONTENT_TYPE:
        return None
    try:
        pdu = rp.read(request.body)
    except SmsError:
        return None
    match pdu:
        case rp.Data(tpdu=tp.Submit(to=other) | tp.Deliver(sender=other)):
            return Sms(other)
        case rp.Data(tpdu=tp.StatusReport()) | rp.Ack() | rp.Error(from_phone=False):
            return Sms(is_report=True)
    return Sms()
