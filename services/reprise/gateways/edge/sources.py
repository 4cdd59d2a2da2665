"""How much one source may send. Past that it is told so a few times, and then ignored.

Every message counts, whether request, response or rubbish. Only when a source is over its rate is
it worth asking who sent what: then an emergency call and a peer go on regardless, and a phone that
we know has an allowance of its own, so that a flood from its address does not cut it off.
"""

import logging
from contextlib import suppress
from functools import lru_cache
from ipaddress import ip_address, ip_network
from typing import TYPE_CHECKING

from reprise.runtime.buckets import Buckets, source_of
from reprise.runtime.clock import now
from reprise.runtime.logs import Notices
from reprise_contracts.bus.envelope import Party
from reprise_contracts.bus.tokens import Dialog
from reprise_contracts.sip.errors import MalformedError
from reprise_contracts.sip.flow import Flow
from reprise_contracts.sip.message import Request, Response
from reprise_contracts.sip.parser import RefusedError

if TYPE_CHECKING:
    from reprise.gateways.edge.service import Edge

logger = logging.getLogger(__name__)

_REFUSAL_EVERY_S, _REFUSALS = 0.1, 20


class Sources:
    def __init__(self, edge: "Edge") -> None:
        self._edge, limits = edge, edge.settings.limits
        self._allowance = Buckets(1 / limits.source_rate, limits.source_burst)
        self._refusals = Buckets(_REFUSAL_EVERY_S, _REFUSALS)
        self._notices = Notices(logger)
        exempt = [ip_network(each, strict=False) for each in limits.exempt]
        self.is_exempt = lru_cache(4096)(lambda host: any(ip_address(host) in n for n in exempt))
        self.unwelcome: Request | Response | None = None  # let in just now, only to be refused

    def screen(self, given: Request | Response | MalformedError, flow: Flow) -> bool:
        """Whether to handle it."""
        return self._allowance.take(source_of(flow.host)) or self._over_the_rate(given, flow)

    def complaint(self, flow: Flow) -> str:
        rate = self._edge.settings.limits.source_rate
        return f"{source_of(flow.host)} sends more than {rate} messages a second"

    def _over_the_rate(self, given: Request | Response | MalformedError, flow: Flow) -> bool:
        edge, source = self._edge, source_of(flow.host)
        if self.is_exempt(flow.host) or (flow.trunk and edge.neighbours.sender_on(flow)):
            self._allowance.refill(source)
            return True
        message = given.request if isinstance(given, RefusedError) else given
        if not isinstance(message, MalformedError):
            with suppress(MalformedError):
                if self._is_excused(message, flow):
                    return True
            self.unwelcome = message
        if answered := self._refusals.take(source):
            self._notices.log(logging.WARNING, "rate", self.complaint(flow))
        edge.sip.counters[f"limited_messages {'refused' if answered else 'dropped'}"] += 1
        return answered

    def _is_excused(self, message: Request | Response, flow: Flow) -> bool:
        """On the trunk port, what we know is an application server's, and has no limit."""
        edge = self._edge
        if isinstance(message, Response):
            known = f"{message.via.branch} {message.cseq[1]}" in edge.sip.clients
        elif self._is_for_emergency(message, flow):
            return True
        elif dialog := self._dialog_of(message, flow):
            if dialog.far.psap:
                return True
            known = True
        elif flow.trunk:
            known = bool(edge.tokens.place_in(message.values("route")))
        else:
            stamp, at = edge.stamps.of(edge.stamps.registered_flow(flow, message)), now()
            known = any(caller.expires_at > at for caller in stamp.callers)
        return known and (flow.trunk or self._allowance.take(flow))

    def _is_for_emergency(self, request: Request, flow: Flow) -> bool:
        emergencies = self._edge.emergencies
        if request.method == "CANCEL":
            request = Request("INVITE", request.uri)
        return bool(emergencies.service_of(request)) or emergencies.is_vital(request, Party(flow))

    def _dialog_of(self, request: Request, flow: Flow) -> Dialog | None:
        found = self._edge.tokens.dialog_in(request.values("route"), request.call_id)
        return found[1] if found and self._edge.stamps.is_from(found[1].near, flow) else None
