"""Emergency calls fail open: what the edge does by itself when the functions have not decided."""

import logging
from contextlib import suppress
from functools import partial

from msgspec.structs import replace

from reprise.gateways.edge.stamps import Stamps
from reprise.runtime import psaps
from reprise.runtime.clock import now
from reprise.runtime.service import Runtime
from reprise_contracts.bus.emergency import Bypassed
from reprise_contracts.bus.envelope import Envelope, Outcome, Party, Step
from reprise_contracts.dialling import names_dialled
from reprise_contracts.media import nat
from reprise_contracts.memo import memo
from reprise_contracts.sip import emergency
from reprise_contracts.sip.contacts import is_emergency
from reprise_contracts.sip.errors import MalformedError
from reprise_contracts.sip.flow import Flow
from reprise_contracts.sip.message import Request
from reprise_contracts.sip.syntax import warning
from reprise_contracts.sip.transaction import local_tag
from reprise_contracts.sip.uri import parse_uri
from reprise_contracts.sms import rp, tp
from reprise_contracts.sms.errors import SmsError

logger = logging.getLogger(__name__)

_MEANT = (380, 488)  # the only refusals that a function may give an emergency call


class Emergencies:
    def __init__(self, runtime: Runtime, stamps: Stamps) -> None:
        self._runtime, self._settings, self._stamps = runtime, runtime.settings, stamps
        numbers, codes = self._settings.emergency.numbers, self._settings.prefix_codes
        self._service_at = memo(lambda uri: emergency.service_of(Request("", uri), numbers, codes))
        self.deadline = int(1000 * self._settings.emergency.deadline)

    def service_of(self, request: Request) -> str:
        if request.method != "INVITE":
            return ""
        service = self._dialled(request)
        return "" if service and request.in_dialog else service

    def _dialled(self, request: Request) -> str:
        return self._service_at(request.uri)

    def is_vital(self, request: Request, source: Party) -> bool:
        """No emergency call, but needed by one: a registration, text, handover or callback."""
        with suppress(MalformedError, SmsError):
            if request.method == "REGISTER":
                return is_emergency(request)
            if request.method == "MESSAGE" and request.content_type == rp.CONTENT_TYPE:
                match rp.read(request.body):
                    case rp.Data(tpdu=tp.Submit(to=number)):
                        request = Request("MESSAGE", f"tel:{number}")
            transfer, country = self._settings.emergency.transfer_number, self._settings.country
            if (
                source.trusted
                and transfer
                and transfer in names_dialled(parse_uri(request.uri), country)
            ):
                return True
        return bool(source.psap or (request.method == "MESSAGE" and self._dialled(request)))

    def mend(self, request: Request, flow: Flow) -> bool:
        """Whether it belongs to an emergency call, and so has been mended."""
        if self.service_of(request):
            emergency.mend(request, flow)
        elif (emergency.is_to_service(request) and request.in_dialog) or (
            request.method == "CANCEL" and self._dialled(request)
        ):
            emergency.tidy(request, flow)
        else:
            return False
        return True

    def assure(self, envelope: Envelope, outcome: Outcome | None, stall: Step | None) -> Outcome:
        """The functions' outcome, if there is one that will do. Else our own."""
        if outcome is None:
            return self._route(envelope, stall.detail if stall else "no function answered in time")
        if (refusal := outcome.response) and refusal.status not in _MEANT:
            return self._route(envelope, f"{outcome.trail[-1].function} gave {refusal.status}")
        return outcome

    def _route(self, envelope: Envelope, cause: str) -> Outcome:
        settings, request, at = self._settings, envelope.request.copy(), now()
        callers = self._stamps.of(envelope.source.flow).vouched_for(request, at)
        source, caller = emergency.admit(
            request, envelope.emergency, envelope.source, callers, settings.domain
        )
        if settings.media.relays:
            nat.use_outer_address(request, envelope.source.flow)
        outcome = Outcome(id=envelope.id, round=envelope.round, attempt=0, source=source)
        if not (
            choices := psaps.for_text(settings, request, psaps.without_location(settings, cause))
        ):
            headers = [("Warning", warning(envelope.edge, psaps.NO_TEXT))]
            refusal = request.reply(488, headers, tag=local_tag(request))
            return replace(outcome, responses=[refusal], anchors=envelope.anchors)
        branch, watches = psaps.in_turn(settings, envelope.edge, request, choices)
        trace = {"traceparent": envelope.traceparent}
        logger.warning(
            "an emergency call goes straight to %s: %s", choices[0].psap, cause, extra=trace
        )

        record = psaps.record_anchor(caller, envelope.id)
        bypassed = Bypassed(record.key, envelope.emergency, request, choices[0], envelope.edge, at)
        self._runtime.beside(record.key, partial(self._runtime.ask, "the E-CSCF", bypassed))
        step = Step(envelope.edge, "fork", "emergency_bypass", f"to {choices[0].psap}: {cause}", at)
        anchors, watches = (record, *envelope.anchors), [*envelope.watches, *watches]
        return replace(outcome, branches=(branch,), watches=watches, anchors=anchors, trail=[step])
