"""One request that the edge has taken in, until its final response (RFC 3261 §16.6 to §16.10).

The relay asks the functions what to do, sends the branches that they order, and waits. It alone
acts on a decision, and only on the first of each round, so repeats and late answers do no harm.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING

from reprise.gateways.edge.dialogs import route_for
from reprise.gateways.edge.legs import TIMER_C, Cancel
from reprise.runtime.clock import now, steady
from reprise.runtime.engine import forward
from reprise.runtime.transactions import ServerTransaction
from reprise_contracts.bus.envelope import (
    Branch,
    Envelope,
    Outcome,
    Party,
    Serving,
    Stalled,
    Step,
    Watch,
    unwind,
)
from reprise_contracts.identity import asserted
from reprise_contracts.sealing import short_hash
from reprise_contracts.sip import trust
from reprise_contracts.sip.message import Request, Response
from reprise_contracts.sip.status import rank, reason_for
from reprise_contracts.sip.syntax import warning
from reprise_contracts.sip.transaction import local_tag
from reprise_contracts.time import Millis

if TYPE_CHECKING:
    from reprise.gateways.edge.service import Edge

# The second repeat comes just after missed heartbeats have given a frozen S-CSCF away.
_PAUSES: tuple[Millis, ...] = (300, 475, 700, 1000)
_ATTEMPT_LIFE: Millis = 2500
_MOST_HASTE = 4
_MAKE_DIALOGS = ("INVITE", "SUBSCRIBE", "REFER")
_ANSWERED_ELSEWHERE = 'SIP;cause=200;text="Call completed elsewhere"'


class _Leg:
    __slots__ = ("cancel", "party", "status", "token")
    cancel: Cancel

    def __init__(self, party: Party, token: str) -> None:
        self.party, self.token, self.status = party, token, 0


class _Question:
    """What the functions are being asked in this round."""

    __slots__ = ("cause", "give_up_at", "haste", "response", "sent_at", "watch")

    def __init__(self, watch: Watch, response: Response | None, give_up_at: Millis) -> None:
        self.watch, self.response, self.give_up_at = watch, response, give_up_at
        self.sent_at: list[Millis] = []  # of each attempt
        self.haste = 0
        self.cause: Step | None = None


class Relay:
    def __init__(
        self, edge: "Edge", key: str, request: Request, source: Party, tx: ServerTransaction | None
    ) -> None:
        """With no transaction, the request is a function's own."""
        self.id, self.source = key, source
        self.trail: list[Step] = []
        self.watches: list[Watch] = []
        self._edge, self._tx, self._request = edge, tx, request
        self._answered = False
        self._round = 0
        self._question: _Question | None = None
        self._legs: list[_Leg] = []
        self._best: Response | None = None
        self._timer_c_at: Millis = 0
        if tx:
            tx.on_cancel = self._on_cancel

    # Asking the functions

    def consult(self, function: str, serving: Serving | None = None) -> None:
        self._ask(Watch(function, (), self._request, serving), None)

    def _ask(self, watch: Watch, response: Response | None) -> None:
        self._round += 1
        self._question = _Question(watch, response, steady() + self._edge.patience)
        self._on_silence()

    def _on_silence(self) -> None:
        if not (question := self._question):
            return
        if (left := question.give_up_at - steady()) <= 0:
            self._give_up(question.cause)
            return
        pause = _PAUSES[min(len(question.sent_at) - question.haste, len(_PAUSES) - 1)]
        pause = max(pause, 3 * int(self._edge.delay))  # repeats must not feed an overload
        self._later(min(pause, left), Relay._on_silence)
        self._attempt(question)

    def _attempt(self, question: _Question) -> None:
        edge, watch, flow = self._edge, question.watch, self.source.flow
        question.sent_at.append(steady())
        envelope = Envelope(
            id=self.id,
            edge=edge.name,
            round=self._round,
            attempt=len(question.sent_at),
            deadline=now() + min(_ATTEMPT_LIFE, edge.patience // 2),
            traceparent=f"00-{short_hash(self._request.call_id, 16)}-{self.id[:16]}-00",
            request=watch.request,
            source=self.source,
            address=edge.sip.transports.address(flow),
            stamp=edge.stamps.of(flow),
            serving=watch.serving,
            response=question.response,
            watches=self.watches,
            trail=self.trail,
        )
        edge.runtime.bus.tasks.spawn(forward(edge.runtime, envelope, watch.function))

    def on_stalled(self, stalled: Stalled) -> None:
        if question := self._question:
            question.cause = stalled.step
            if stalled.again and question.haste < _MOST_HASTE:
                question.haste += 1
                self._attempt(question)

    def _give_up(self, cause: Step | None) -> None:
        self._question = None
        if cause:
            self._refuse(480, cause.why, cause.detail, cause.function)
        else:
            self._refuse(504, "no_decision", "no function answered in time; is the bus running?")

    def on_outcome(self, outcome: Outcome) -> None:
        if self._question is None or outcome.round != self._round:
            return
        took = steady() - self._question.sent_at[outcome.attempt - 1]
        self._edge.delay += (min(took, _PAUSES[-1]) - self._edge.delay) / 8
        self._question = None
        self.source, self.watches, self.trail = outcome.source, outcome.watches, outcome.trail
        registered = self._request.method == "REGISTER"
        self._edge.stamps.learn(self.source.flow, outcome.stamp, just_registered=registered)
        if outcome.response:
            self._respond(outcome.response)
        else:
            self.fork(outcome.branches)

    # Sending branches, and their responses

    def fork(self, branches: Sequence[Branch]) -> None:
        request, tokens = self._request, self._edge.tokens
        self._round += 1
        self._legs, self._best = [], None
        records = self._tx and _makes_dialog(request)
        for branch in branches:
            token = tokens.dialog(branch.party, self.source, request.call_id) if records else ""
            leg = _Leg(branch.party, token)
            name = f"{self.id}.{short_hash(f'{self._round} {branch.party}', 4)}"
            leg.cancel = self._edge.legs.send(name, branch, token, partial(self._on_response, leg))
            self._legs.append(leg)
        if request.method == "INVITE":
            self._timer_c_at = steady() + TIMER_C
            self._later(TIMER_C, Relay._on_timer_c)

    def _on_response(self, leg: _Leg, response: Response) -> None:
        leg.status = max(leg.status, response.status)
        if response.status == 100:
            return
        trust.from_untrusted(response)
        if response.is_success:  # each one goes back, be it a repeat or from another fork
            self._respond(self._for_the_source(leg, response), _ANSWERED_ELSEWHERE)
        elif self._answered or leg not in self._legs:
            return
        elif not response.is_final:
            self._timer_c_at = steady() + TIMER_C
            self._respond(self._for_the_source(leg, response))
        else:
            if self._best is None or rank(response.status) < rank(self._best.status):
                self._best = response
            if response.status >= 600:
                self._cancel_legs("")
            if all(each.status >= 200 for each in self._legs):
                self._conclude(self._best)

    def _for_the_source(self, leg: _Leg, response: Response) -> Response:
        edge, request, flow = self._edge, self._request, self.source.flow
        if leg.token:
            routes = response.values("record-route")
            beyond = next((at for at, route in enumerate(routes) if leg.token in route), 0)
            address = edge.sip.transports.address(flow)
            ours = route_for(self.source, leg.party, request.call_id, edge.tokens, address)
            response.set("Record-Route", *routes[:beyond], ours, *request.values("record-route"))
        if leg.party.name and not request.in_dialog:
            response.set("P-Asserted-Identity", asserted(leg.party.name, (), edge.settings.domain))
        return response

    def _conclude(self, failure: Response) -> None:
        self._legs = []
        if watch := unwind(self.watches, failure.status):
            self._ask(watch, failure)
            return
        # These two are about our next hop, and would mislead the sender about its own.
        if status := {430: 480, 503: 500}.get(failure.status):
            failure.status, failure.reason = status, reason_for(status)
        self._respond(failure)

    def _on_timer_c(self) -> None:
        if (left := self._timer_c_at - steady()) > 0:
            self._later(left, Relay._on_timer_c)
        else:
            self._refuse(408, "not_answered", "the call rang for three minutes")

    def _on_cancel(self, cancel: Request) -> None:
        self.watches = []  # nobody is to try anything else
        if any(0 < leg.status < 200 for leg in self._legs):
            self._cancel_legs(cancel.get("reason"))  # a 2xx may still cross it, and must go back
        else:
            self._refuse(487, "cancelled", "the caller hung up")

    def _cancel_legs(self, reason: str) -> None:
        for leg in self._legs:
            if leg.status < 200:
                leg.cancel(reason)

    # Answering

    def _refuse(self, status: int, why: str, detail: str, function: str = "") -> None:
        function = function or self._edge.name
        self.trail.append(Step(function, f"reply {status}", why, detail, now()))
        headers = [("Warning", warning(function, detail))]
        self._respond(self._request.reply(status, headers, tag=local_tag(self._request)))

    def _respond(self, response: Response, reason: str = "") -> None:
        trust.to_untrusted(response)
        if self.source.shown_as:
            response.set("From", self._request.get("from"))
        if self._tx and not self._answered:
            self._tx.respond(response)
        elif self._tx and self._request.method == "INVITE":
            self._tx.forward(response)  # RFC 3261 §16.7 step 5: every 2xx, even after a failure
        if response.is_final and not self._answered:
            self._answered = True
            self._question = None
            self._cancel_legs(reason)
            self._edge.finished(self)

    def _later(self, delay: Millis, act: Callable[["Relay"], None]) -> None:
        """Unless the round is over by then. The timer does not keep a finished relay in memory."""
        relays, key, round_ = self._edge.relays, self.id, self._round

        def fire() -> None:
            if (relay := relays.get(key)) and relay._round == round_:
                act(relay)

        self._edge.sip.wheel.after(delay, fire)


def _makes_dialog(request: Request) -> bool:
    # RFC 6665 §4.3: a NOTIFY may overtake the 200, and make the subscriber's dialog.
    return request.method == "NOTIFY" if request.in_dialog else request.method in _MAKE_DIALOGS
