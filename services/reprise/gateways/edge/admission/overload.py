"""Refusing new work early while the network is behind, so that what it has taken gets done.

Two things show that it is. Datagrams wait in the edge's own socket; or decisions take long while
many are open. A part that is merely away shows neither, and its requests wait for it.
"""

from reprise.gateways.edge.access.registrations import FlowRegistrations
from reprise.gateways.edge.emergency.calls import Emergencies
from reprise.gateways.edge.proxy.pace import Paces
from reprise.runtime.base.clock import steady
from reprise.runtime.base.machine import entropy
from reprise.runtime.service import Runtime
from reprise.runtime.sip.backlog import FULL
from reprise_contracts.bus.envelope import Party
from reprise_contracts.bus.tokens import Tokens
from reprise_contracts.sip.authorization import credentials_in
from reprise_contracts.sip.message import Request
from reprise_contracts.sms import carried
from reprise_contracts.time import Millis

_WINDOW = 48  # open decisions of one kind, which are enough to keep every worker busy


class Overload:
    def __init__(
        self,
        runtime: Runtime,
        emergencies: Emergencies,
        tokens: Tokens,
        registrations: FlowRegistrations,
        paces: Paces,
    ) -> None:
        self._runtime = runtime
        self._emergencies, self._tokens, self._registrations = emergencies, tokens, registrations
        self._paces = paces
        self._refusals = self._refused_at = 0  # in this spell of overload

    def cause(self, request: Request, source: Party, waited: Millis, held: int) -> str:
        """Why a request outside a dialog must be refused now, or else nothing.

        It has `waited` in our socket, and we have `held` transactions.
        """
        pace, limits = self._paces.of(request), self._runtime.settings.limits
        allowed = 1000 * limits.queue_delay
        wait = max(waited, pace.delay if pace.open >= _WINDOW else 0)
        if pace.open >= limits.open_requests or held >= limits.transactions:
            cause = "too many requests are open"
        elif waited >= FULL:
            cause = "the edge cannot keep up"
        elif wait > allowed and pace.stays_behind():
            bearable = waited < 2 * allowed and pace.open < 4 * _WINDOW
            if bearable and self._is_half_done(request):
                return ""
            cause = f"requests wait {wait:.0f} ms"
        else:
            return ""
        vital = self._finishes_work(request, source) or self._emergencies.is_vital(request, source)
        return "" if vital else f"the network is overloaded: {cause}"

    def retry_after(self, request: Request) -> int:
        """Seconds, spread so that those who were refused together do not return together."""
        if (at := steady()) > self._refused_at + 10_000:
            self._refusals = 0
        self._refusals, self._refused_at = self._refusals + 1, at
        most = 60 if request.method == "REGISTER" else 5
        return entropy().randint(1, min(most, 2 + self._refusals // 100))

    def _finishes_work(self, request: Request, source: Party) -> bool:
        """A registered phone reports on our SMS, or an application server returns a request."""
        if source.flow.trunk:
            return bool(self._tokens.place_in(request.values("route")))
        known = self._registrations.of(source.flow).callers
        return bool(known) and carried.is_report(request)

    def _is_half_done(self, request: Request) -> bool:
        """It says that it answers our challenge or our SMS, as anybody could."""
        if request.method == "REGISTER":
            return bool(credentials_in(request, self._runtime.settings.domain).get("response"))
        return carried.is_report(request)
