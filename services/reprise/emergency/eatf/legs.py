"""The B2BUA's plumbing: carrying a message from one leg's dialog into another's.

Until a handover is tried, the phone's dialog and the PSAP's are the same, and nothing is changed.
"""

from reprise.emergency.eatf.splice import arranged, continued
from reprise_contracts.bus.envelope import Branch
from reprise_contracts.log.session import Access, Leg, Session
from reprise_contracts.media.nat import sdp_in
from reprise_contracts.sip import call_info, multipart, sdp, trust
from reprise_contracts.sip.message import Message, Request, Response
from reprise_contracts.sip.syntax import number


def to_psap(session: Session, role: Access, leg: Leg, psap: Leg, request: Request) -> Branch:
    """The PSAP sees one rising CSeq, whoever is speaking."""
    cseq = request.cseq[0]
    if request.method == "ACK":
        return _carried(session, request, leg, psap, cseq + leg.invite_offset)
    if session.spoke != role:
        session.spoke, leg.offset = role, psap.dialog.local_cseq + 1 - cseq
    if request.method == "INVITE":
        leg.invite_offset = leg.offset
    psap.dialog.local_cseq = max(psap.dialog.local_cseq, cseq + leg.offset)
    branch = _carried(session, request, leg, psap, cseq + leg.offset)
    rack = request.get("rack").split()
    if len(rack) == 3 and (acknowledged := number(rack[1])) is not None:
        branch.request.set("RAck", f"{rack[0]} {acknowledged + leg.invite_offset} {rack[2]}")
    return branch


def from_psap(session: Session, psap: Leg, leg: Leg, request: Request) -> Branch:
    cseq = request.cseq[0]
    leg.dialog.local_cseq = max(leg.dialog.local_cseq, cseq)
    return _carried(session, request, psap, leg, cseq)


def _carried(session: Session, request: Request, source: Leg, target: Leg, cseq: int) -> Branch:
    source.dialog.refresh(request)
    onward, dialog = request.copy(), target.dialog
    if request.call_id != dialog.call_id:
        onward.remove_all({"via", "record-route", "p-asserted-identity"})
        call_info.remove_identifiers(onward)  # the call keeps those that it began with
    onward.uri = dialog.target
    onward.set("Route", *dialog.route_set)
    onward.set("From", dialog.local)
    onward.set("To", dialog.remote)
    onward.set("Call-ID", dialog.call_id)
    onward.set("CSeq", f"{cseq} {request.method}")
    trust.send_out(onward, trusted=target.party.trusted or bool(target.party.psap))
    # The SDP of an ACK answers the offer in the 200.
    _carry_sdp(session, onward, source, target, target.received if request.method == "ACK" else b"")
    return Branch(onward, target.party)


def back(
    session: Session, request: Request, response: Response, source: Leg, target: Leg
) -> Response:
    """A response from `source` to a request of `target`. The edge readdresses it."""
    if response.is_success:
        source.dialog.refresh(response)
    response = response.copy()
    if response.status < 300:
        _carry_sdp(session, response, source, target, sdp_in(request))
    return response


def _carry_sdp(session: Session, message: Message, source: Leg, target: Leg, offer: bytes) -> None:
    if not (body := sdp_in(message)):
        return
    source.received = body
    if session.spliced:
        body = arranged(body, offer or target.sent, extend=not offer)
        if target is session.psap:
            body = continued(body, target.sent)
        multipart.replace_body(message, sdp.CONTENT_TYPE, body)
    target.sent = body


def own(session: Session, leg: Leg, method: str, reason: str = "") -> Branch:
    """A request of the EATF's own."""
    request = leg.dialog.request(method)
    if leg is session.psap:
        session.spoke = None
    if reason:
        request.add("Reason", reason)
    return Branch(request, leg.party)


def media_back(session: Session, psap: Leg, phone: Leg) -> Branch:
    """A re-INVITE that sends the PSAP's media to the phone again."""
    branch = own(session, psap, "INVITE")
    branch.request.add("Contact", f"<{phone.dialog.target}>")
    branch.request.set_body(sdp.CONTENT_TYPE, phone.received)
    _carry_sdp(session, branch.request, phone, psap, b"")
    return branch


def early_update(session: Session, psap: Leg, phone: Leg, offer: bytes) -> Branch:
    """An UPDATE that sends the PSAP's early media to where the offer says."""
    branch = own(session, psap, "UPDATE")
    psap.sent = continued(arranged(offer, psap.sent, extend=True), psap.sent)
    branch.request.add("Contact", f"<{phone.dialog.target}>")
    branch.request.set_body(sdp.CONTENT_TYPE, psap.sent)
    return branch


def acknowledgement(psap: Leg, accepted: Response) -> Branch:
    invite = Request("INVITE", psap.dialog.target)
    invite.add("CSeq", accepted.get("cseq"))
    return Branch(psap.dialog.ack(invite), psap.party)
