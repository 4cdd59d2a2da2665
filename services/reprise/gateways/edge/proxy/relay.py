"""One request that the edge has taken in, until its final response (RFC 3261 §16).

The relay asks the functions what to do, sends the branches that they order, and waits. It alone
acts on a decision, and only on the first of each round, so repeats and late answers do no harm.
"""

import asyncio
from collections.abc import Sequence
from typing import TYPE_CHECKING

from msgspec.structs import replace

from reprise.gateways.edge import advice
from reprise.gateways.edge.proxy import anchors, dialogs, strict
from reprise.gateways.edge.proxy.consultation import Consultation
from reprise.gateways.edge.proxy.fork import Fork, Leg
from reprise.gateways.edge.proxy.legs import EDGE_AWAY
from reprise.runtime.base.clock import now
from reprise.runtime.sip.transactions import ServerTransaction
from reprise_contracts.bus.anchors import Passage, Passing
from reprise_contracts.bus.envelope import (
    Anchor,
    Branch,
    Envelope,
    Outcome,
    Party,
    Returned,
    Stalled,
    Step,
    ToEdge,
    Watch,
    unwind,
)
from reprise_contracts.bus.tokens import Dialog
from reprise_contracts.journal import Transaction, trace_id
from reprise_contracts.sealing import short_hash
from reprise_contracts.sip.flow import Flow, is_sips
from reprise_contracts.sip.message import Request, Response
from reprise_contracts.sip.status import reason_for
from reprise_contracts.sip.syntax import unquote, warning
from reprise_contracts.sip.transaction import local_tag

if TYPE_CHECKING:
    from reprise.gateways.edge.service import Edge

# These two are about our next hop, and would mislead the sender about its own.
_REWORDED = {430: 480, 503: 500}


class Relay:
    def __init__(
        self, edge: "Edge", key: str, request: Request, source: Party, tx: ServerTransaction | None
    ) -> None:
        """With no transaction, the request is a function's own."""
        self.id, self.source = key, source
        self.trail: list[Step] = []
        self.watches: list[Watch] = []
        self.anchors: tuple[Anchor, ...] = ()
        self._edge, self._tx, self._request = edge, tx, request
        self._records = dialogs.is_recorded(request) and (bool(tx) or not request.in_dialog)
        self._round = 0
        self._consultation: Consultation | None = None
        self._fork: Fork | None = None
        self._turn: asyncio.Lock | None = None  # keeps messages in order through the anchors
        self._cancelled = self._answered = False
        self._began_at, self._rang_at, self._emergency = now(), 0, ""
        self.texted = ""  # the emergency service that a MESSAGE is for
        if tx:
            tx.on_cancel = self._on_cancel

    # Asking the functions

    def consult(self, function: str, emergency: str = "") -> None:
        self._emergency = emergency
        if self._answered:  # cancelled while it stood in line
            self._edge.line.leave(self.id)
        else:
            self._ask(Watch(function, (), self._request), None, emergency)

    def _ask(self, watch: Watch, response: Response | None, emergency: str = "") -> None:
        edge = self._edge
        self._round += 1
        if watch.instead and response:
            detail = f"after {response.status}, to {watch.instead.psap or watch.instead.flow}"
            self.trail.append(Step(edge.name, "fork", watch.note or "next_in_turn", detail, now()))
            self.send([Branch(watch.request, watch.instead)])
            return
        envelope = Envelope(
            id=self.id,
            edge=edge.name,
            round=self._round,
            attempt=0,
            deadline=0,
            traceparent=f"00-{trace_id(self._request.call_id)}-{self.id[:16]}-00",
            request=watch.request,
            source=self.source,
            address=edge.sip.transports.address(self.source.flow),
            emergency=emergency,
            serving=watch.serving,
            response=response,
            note=watch.note,
            watches=self.watches,
            anchors=self.anchors,
            trail=self.trail,
        )
        patience = edge.emergencies.deadline if emergency else edge.patience
        if self.texted:  # it takes a few writes more than a call
            patience = min(patience, 2 * edge.emergencies.deadline)
        self._consultation = Consultation(
            edge, watch.function, envelope, patience, self._on_decided
        )
        if emergency and not edge.runtime.bus.wire.is_connected:
            step = Step("bus", "stall", "unavailable", "the bus is away", now())
            self._consultation.on_stalled(Stalled(self.id, step))

    def on_event(self, event: ToEdge) -> None:
        match event:
            case Outcome() if self._consultation:
                self._consultation.on_outcome(event)
            case Stalled() if self._consultation:
                if event.hold and self._tx:
                    self._tx.respond(self._request.reply(180, tag=local_tag(self._request)))
                self._consultation.on_stalled(event)
            case Returned() if self._fork and event.round == self._round:
                self._fork.on_returned()

    def _on_decided(self, outcome: Outcome | None) -> None:
        asked = self._consultation
        assert asked
        cause, self._consultation = asked.cause, None
        self._edge.line.leave(self.id)
        if asked.envelope.emergency and not self._cancelled:
            outcome = self._edge.emergencies.assure(asked.envelope, outcome, cause)
        if outcome:
            self.source, self.watches, self.trail = outcome.source, outcome.watches, outcome.trail
            self.anchors, registered = outcome.anchors, self._request.method == "REGISTER"
            self._edge.stamps.learn(self.source.flow, outcome.stamp, just_registered=registered)
        if self._cancelled:
            self._refuse(487, "cancelled", "the caller hung up")
        elif outcome:
            if self._tx and self._request.method == "REGISTER" and outcome.response:
                self._secure(self._tx.flow, outcome.response, outcome.keys)
            for response in outcome.responses:
                self._respond(None, response)
            if outcome.branches:
                self.send(outcome.branches)
        elif cause:
            self._refuse(480, cause.why, cause.detail + self._doubt, cause.function)
        else:
            detail = f"no function answered in time{self._doubt}; is the bus running?"
            self._refuse(504, "no_decision", detail)

    @property
    def _doubt(self) -> str:
        """A function may have stored a text, and stalled before it could say so."""
        return "; the text may still arrive" if self._request.method == "MESSAGE" else ""

    def _secure(self, flow: Flow, response: Response, keys: str) -> None:
        if cause := self._edge.ipsec.on_response(self._request, flow, response, keys):
            self.trail.append(
                Step(self._edge.name, "pass", "no_ipsec", f"no IPsec: {cause}", now())
            )

    # Sending branches, and their responses

    def send(self, branches: Sequence[Branch]) -> None:
        def named(branch: Branch) -> tuple[str, Branch, str]:
            name, token = f"{self.id}.{short_hash(f'{self._round} {branch.party}', 4)}", ""
            if self._emergency:
                name += self._edge.emergencies.mark(branch.request, self._emergency)
            if self._records and dialogs.is_recorded(branch.request):
                tag = dialogs.tag_in(branch.request, "from")
                dialog = Dialog(branch.party, self.source, self.anchors, tag)
                token = self._edge.tokens.dialog(dialog, branch.request.call_id)
            return name, branch, token

        if is_sips(self._request.uri) and not self._emergency:
            for branch in branches:  # RFC 5630 §5.3: a new target does not lift the demand for TLS
                if branch.request.uri[:4].lower() == "sip:":
                    branch.request.uri = f"sips:{branch.request.uri[4:]}"
        if branches[0].party.flow.is_unresolved:  # a peer or a server, and so the only branch
            branches = [self._to_first_address(branches[0])]
        if self._tx and self._request.in_dialog:  # a function's own dialog has seen to this
            for branch in branches:
                strict.prepare(branch.request)
        self._fork = Fork(self, self._edge.sip.wheel)
        self._fork.send(self._edge.legs, [named(branch) for branch in branches])

    def _to_first_address(self, branch: Branch) -> Branch:
        """The others are tried in turn (RFC 3263 §4.3), before any function hears of a failure."""
        request, party = branch.request, branch.party
        first, *others = self._edge.neighbours.ways(party.flow) or [party.flow]
        waits = [watch.silence for watch in self.watches if watch.silence]
        silence = min([int(1000 * self._edge.settings.timers.peer), *waits])
        self.watches += [
            Watch(
                "",
                (408, 430, 503),
                request.copy(),
                note="next_address",
                instead=replace(party, flow=flow),
                early=True,
                silence=silence,
            )
            for flow in reversed(others)
        ]
        return Branch(request, replace(party, flow=first))

    async def send_anchored(self, branch: Branch) -> None:
        """A request within a dialog that a function has anchored."""
        passage = await self._show(branch.request, branch.party)
        if passage.response:
            self._answer(None, passage.response)
        elif not self._answered:
            onward = anchors.onward(branch, passage)
            if onward.party != branch.party:
                self.watches = []  # they are about the phone that it no longer goes to
            self.send([onward])

    async def _show(
        self, request: Request, to: Party | None, response: Response | None = None
    ) -> Passage:
        self._turn = self._turn or asyncio.Lock()
        async with self._turn:
            passing = Passing(self.id, now(), self.anchors, request, self.source, to, response)
            return await anchors.show(self._edge.runtime, passing, self.trail)

    def on_progress(self, leg: Leg, response: Response) -> None:
        if response.is_success and self._fork:  # perhaps from a branch that had been given up
            self._fork.close("")
        self._respond(leg, response)

    def on_failure(self, leg: Leg, best: Response) -> None:
        flow, fork = leg.party.flow, self._fork
        if best.status == 430:
            cause = unquote(best.get("warning").split(" ", 2)[-1])
            if best.reason == EDGE_AWAY:
                self.trail.append(Step(self._edge.name, "skip", "edge_away", cause, now()))
            elif flow.trunk:
                self.trail.append(Step(flow.edge, "skip", "no_connection", cause, now()))
        progressed, rung = (fork.progressed, fork.rung) if fork else (False, False)
        if watch := unwind(self.watches, best.status, progressed=progressed, rung=rung):
            self._ask(watch, best)
        else:
            self._respond(leg, best)

    def on_timeout(self, watch: Watch | None, cause: str) -> None:
        if watch is None:
            self._refuse(408, "not_answered", cause)
            return
        while self.watches.pop() is not watch:
            pass
        self._ask(watch, self._made_here(408, "timed_out", cause))

    def _on_cancel(self, cancel: Request) -> None:
        if self.anchors and not self._request.in_dialog and self._fork and self._fork.is_alive:
            self._edge.runtime.bus.tasks.spawn(self._cancel_anchored(cancel))
        else:
            self._cancel(cancel)

    async def _cancel_anchored(self, cancel: Request) -> None:
        if (await self._show(cancel, None)).absorb:
            self._answer(
                None, self._made_here(487, "cancelled", "the call goes on without the phone")
            )
        elif not self._answered:
            self._cancel(cancel)

    def _cancel(self, cancel: Request) -> None:
        self._cancelled, self.watches = True, []  # nobody is to try anything else
        if self._consultation:
            self._consultation.hurry()  # a function that has just anchored the call must be told
        elif self._fork and self._fork.is_alive:
            self._fork.cancel(cancel.get("reason"))  # a 2xx may still cross it, and must go back
        else:
            self._refuse(487, "cancelled", "the caller hung up")

    # Answering

    def turn_away(self, response: Response, why: str, detail: str, emergency: str = "") -> None:
        """Answer a request that goes no further than the edge."""
        self._emergency = emergency
        self.trail.append(Step(self._edge.name, f"reply {response.status}", why, detail, now()))
        self._answer(None, response)

    def _made_here(self, status: int, why: str, detail: str, function: str = "") -> Response:
        function = function or self._edge.name
        self.trail.append(Step(function, f"reply {status}", why, detail, now()))
        headers = [("Warning", warning(function, detail))]
        return self._request.reply(status, headers, tag=local_tag(self._request))

    def _refuse(self, status: int, why: str, detail: str, function: str = "") -> None:
        self._respond(None, self._made_here(status, why, detail, function))

    def _respond(self, leg: Leg | None, response: Response) -> None:
        if response.is_final:
            if self._consultation:
                self._consultation.abandon()
            if self._fork:
                self._fork.close("")
                self._fork = None  # or the two would keep each other in memory
        if self.anchors:
            self._edge.runtime.bus.tasks.spawn(self._answer_anchored(leg, response))
        else:
            self._answer(leg, response)

    async def _answer_anchored(self, leg: Leg | None, response: Response) -> None:
        passage = await self._show(self._request, leg.party if leg else None, response)
        if not passage.absorb:
            self._answer(leg, passage.response or response)

    def _answer(self, leg: Leg | None, response: Response) -> None:
        edge, request = self._edge, self._request
        if self.texted and advice.is_needed(response):
            leg, response = None, self._advised(response)
        if leg and (status := _REWORDED.get(response.status)):
            response.status, response.reason = status, reason_for(status)
        if self._tx:
            if leg and response.status < 300 and self._records:
                tag = dialogs.tag_in(response, "to")
                if not (ours := leg.routes.get(tag)):
                    dialog = Dialog(self.source, leg.party, self.anchors, tag)
                    ours = edge.route_for(dialog, request.call_id, request.uri)
                    leg.routes = {tag: ours}
                dialogs.record(response, request, leg.token, ours)
            dialogs.send_back(
                response, request, self.source, leg.party if leg else None, edge.settings.domain
            )
            if not self._answered:
                self._tx.respond(response)
            elif response.is_success and request.method == "INVITE":
                self._tx.forward(response)  # RFC 3261 §16.7 step 5: even after a failure
        if response.is_final and not self._answered:
            self._answered = True
            if self._tx:
                self._tx.release()
            edge.finished(self._summary(response.status, leg))
        self._rang_at = self._rang_at or (0 if response.is_final else now())

    def _advised(self, refusal: Response) -> Response:
        edge, flow, request = self._edge, self.source.flow, self._request
        cause = unquote(refusal.get("warning").split(" ", 2)[-1]) or f"it got {refusal.status}"
        self.trail.append(Step(edge.name, "reply 380", "told_to_call", cause, now()))
        return advice.give(edge, request, self.texted, flow)

    def _summary(self, status: int, leg: Leg | None) -> Transaction:
        request = self._request
        return Transaction(
            self.id,
            self._edge.name,
            request.call_id,
            request.method,
            request.cseq[0],
            request.in_dialog,
            request.get("from"),
            request.uri,
            self.source,
            self._began_at,
            now(),
            status,
            tuple(self.trail),
            self._rang_at,
            leg.party if leg else None,
            self._emergency,
            own=self._tx is None,
        )
