"""Emergency calls fail open: what the edge does by itself when the functions have not decided."""

import logging
from contextlib import suppress
from functools import partial

from msgspec.structs import replace

from reprise.gateways.edge.access.registrations import Stamps
from reprise.gateways.edge.admission.shares import Shares
from reprise.ims import psaps
from reprise.runtime.base.clock import now
from reprise.runtime.service import Runtime
from reprise_contracts.bus.emergency import Bypassed
from reprise_contracts.bus.envelope import Envelope, Outcome, Party, Step
from reprise_contracts.dialling import names_dialled
from reprise_contracts.media import nat
from reprise_contracts.memo import memo
from reprise_contracts.sealing import derive, short_hash
from reprise_contracts.sip import emergency
from reprise_contracts.sip.contacts import is_emergency
from reprise_contracts.sip.errors import MalformedError
from reprise_contracts.sip.flow import Flow
from reprise_contracts.sip.message import Request
from reprise_contracts.sip.syntax import warning
from reprise_contracts.sip.transaction import local_tag
from reprise_contracts.sip.uri import parse_uri
from reprise_contracts.sms import carried

logger = logging.getLogger(__name__)

_MEANT = (380, 488)  # the only refusals that a function may give an emergency call
_REQUESTS_FOR_A_CALL = 5  # what a registration or the parts of a text may take of a share


class Emergencies:
    def __init__(self, runtime: Runtime, stamps: Stamps) -> None:
        self._runtime, self._settings, self._stamps = runtime, runtime.settings, stamps
        numbers, codes = self._settings.emergency.numbers, self._settings.prefix_codes
        self._service_at = memo(lambda uri: emergency.service_of(Request("", uri), numbers, codes))
        self.deadline = int(1000 * self._settings.emergency.deadline)
        self.shares = Shares(self._settings.limits, stamps)
        self._spared = Shares(self._settings.limits, stamps, _REQUESTS_FOR_A_CALL)
        self._secret = derive(runtime.master_key, "emergency mark")

    def service_of(self, request: Request) -> str:
        if request.method != "INVITE":
            return ""
        service = self._dialled(request)
        return "" if service and request.in_dialog else service

    def is_dialled(self, request: Request) -> bool:
        """Whether it is an INVITE to an emergency address, or the ACK or CANCEL of one."""
        return request.method in ("INVITE", "ACK", "CANCEL") and bool(self._dialled(request))

    def _dialled(self, request: Request) -> str:
        return self._service_at(request.uri)

    def service_texted(self, request: Request) -> str:
        if request.method != "MESSAGE":
            return ""
        service = self._service_at(carried.addressee(request))
        return "" if service and request.in_dialog else service

    def is_vital(self, request: Request, source: Party) -> bool:
        """No emergency call, but needed by one: a registration, text, handover or callback.

        Ask only to spare it a refusal, since it is taken from the sender's share.
        """
        with suppress(MalformedError):
            if (
                is_emergency(request)
                if request.method == "REGISTER"
                else self.service_texted(request)
            ):
                return self._spared.take(request, source.flow, source.peer) is not None
            transfer, country = self._settings.emergency.transfer_number, self._settings.country
            if (
                source.trusted
                and transfer
                and transfer in names_dialled(parse_uri(request.uri), country)
            ):
                return True
        return bool(source.psap)

    def mark(self, request: Request, service: str) -> str:
        """It ends our Via's branch, so that any of our edges knows the call if it comes back."""
        return f".sos{short_hash(f'{request.call_id} {service}', 4, self._secret)}"

    def has_looped(self, request: Request, service: str) -> bool:
        """One that was not for this service on its first pass is no loop."""
        return self.mark(request, service) in "".join(request.get_all("via"))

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
