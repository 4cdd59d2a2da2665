"""What a caller puts beside its offer: no identifier of its own passes, and its parts survive."""

from contextlib import suppress

from tests.support.vehicle import MSD_2, MSD_3, carrying, msd_part

from reprise.endpoints.psap.caller import identified_by
from reprise_contracts.sip import call_info, ecall, multipart
from reprise_contracts.sip.additional_data import PROVIDER, with_blocks
from reprise_contracts.sip.message import Request
from reprise_contracts.sms import imdn, wrappers


def holds(data):
    with suppress(ValueError):
        assert len(ecall.read(data).vin) == 17

    request = Request("INVITE", "urn:service:sos")
    request.add("Call-Info", " ".join(data.decode(errors="replace").split()))
    call_info.remove_identifiers(request)
    assert not any(call_info.identifiers_in(request))

    request.set_body("multipart/mixed;boundary=edge", data)
    if added := with_blocks(request, "a@b", {PROVIDER: {"DataProviderString": "Harbour"}}):
        own = [part.body for part in multipart.parts_of(request)]
        assert [part.body for part in multipart.parts_of(added)[:-1]] == own
        assert identified_by(added).providers[-1].name == "Harbour"

    request.set_body(wrappers.CPIM, data)
    imdn.report_in(request)
    if asked := imdn.asked_in(request):
        report = imdn.Report(asked.id, True)
        request.set_body(wrappers.CPIM, imdn.reporting("tel:+1", "sip:112@a", report, 0))
        assert imdn.report_in(request) == report


def seeds():
    claims = ", ".join(call_info.Identifiers("a:b", "c:d").spelled("emergency")).encode()
    asking = imdn.asking("sip:112@a", "tel:+1", "7.x", 0, "Are you safe?")
    return [MSD_2, MSD_3, claims, asking, carrying(msd_part(), msd_part(MSD_2))[1]]
