"""A suspended subscriber stays registered, and has no calls or texts but those of an emergency.

The S-CSCF asks before the first filter criterion and after each, so no server can get round it.
An emergency call never comes here.
"""

from reprise.ims import dialplan
from reprise.runtime.decisions import Reply
from reprise.runtime.engine import Hop
from reprise_contracts.sms import rp, tp
from reprise_contracts.sms.errors import SmsError


def refusal(hop: Hop, *, leaving: bool = False) -> Reply | None:
    """`leaving`: no server has taken the request, and its Request-URI alone says where it goes."""
    cause = f"{hop.serving.name} is suspended"
    if not hop.serving.originating:
        return None if hop.envelope.source.psap else Reply(480, "callee_suspended", cause)
    if hop.request.method == "MESSAGE" and not hop.serving.diverted:
        is_sms = hop.request.content_type == rp.CONTENT_TYPE and not leaving
        if _may_send_pdu(hop) if is_sms else _is_emergency(hop, hop.request.uri):
            return None
    return Reply(403, "caller_suspended", cause)


def _may_send_pdu(hop: Hop) -> bool:
    """The phone must also be able to acknowledge what a PSAP has replied."""
    try:
        pdu = rp.read(hop.request.body)
    except SmsError:
        return False
    if not isinstance(pdu, rp.Data):
        return True
    return isinstance(pdu.tpdu, tp.Submit) and _is_emergency(hop, f"tel:{pdu.tpdu.to}")


def _is_emergency(hop: Hop, uri: str) -> bool:
    return bool(dialplan.emergency_service(hop.settings, uri))
