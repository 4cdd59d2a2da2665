"""The one engine: it shows a function an envelope, and carries out its decision."""

import logging

from reprise.runtime.base import diagnostics
from reprise.runtime.base.clock import now
from reprise.runtime.base.errors import LastingError, UnavailableError
from reprise.runtime.decisions import Decision, Fork, Forward, Hunt, Pass, Reply, Stall, flaw_in
from reprise.runtime.hop import Hop as Hop
from reprise.runtime.service import Runtime, Service
from reprise_contracts.bus import subjects
from reprise_contracts.bus.envelope import (
    Branch,
    Envelope,
    Outcome,
    Stalled,
    Step,
    TargetSet,
    ToEdge,
    unwind,
)
from reprise_contracts.sip.errors import MalformedError
from reprise_contracts.sip.message import Response

logger = logging.getLogger(__name__)


class Function(Service):
    """An IMS function. It holds no socket and no timer, and nothing that it could not lose."""

    async def on_request(self, hop: Hop) -> Decision:
        raise NotImplementedError

    async def on_response(self, hop: Hop, response: Response) -> Decision:
        raise NotImplementedError

    async def start(self) -> None:
        bus = self.runtime.bus
        await bus.consume(
            subjects.function(self.name), Envelope, lambda e: bus.tasks.spawn(visit(self, e)), self
        )


async def visit(function: Function, envelope: Envelope) -> None:
    """Show the envelope to a function, and then to each next one that is in this process."""
    runtime = function.runtime
    diagnostics.traceparent.set(envelope.traceparent)
    while True:
        hop = Hop(function, envelope)
        if hop.now > envelope.deadline:
            if cause := runtime.bus.note_late(envelope.deadline):
                step = Step(function.name, "stall", "late", f"{function.name} {cause}", hop.now)
                runtime.bus.send(subjects.edge(envelope.edge), Stalled(envelope.id, step))
            return
        if not (decision := await _decide_once(function, hop)):
            return
        following = _carry_out(hop, decision)
        if not isinstance(following, str):
            runtime.bus.send(subjects.edge(envelope.edge), following)
            return
        if not (nearby := runtime.bus.nearby.get(subjects.function(following))):
            forward(runtime, envelope, following)
            return
        function = nearby


def _carry_out(hop: Hop, decision: Decision) -> str | ToEdge:
    """The function that gets the envelope next, or else what its edge is told."""
    envelope = hop.envelope
    hop.note(_verb(decision), decision.why, decision.detail, hop.now)
    match decision:
        case Forward(to):
            return to
        case Fork(branches):
            return _conclude(envelope, None, tuple(branches))
        case Hunt(targets):
            return _conclude(envelope, None, targets.first_branches(), targets)
        case Pass(response):
            return _conclude(envelope, response)
        case Reply():
            return _conclude(envelope, hop.response_for(decision))
        case Stall(again=again, hold=hold):
            progress = envelope.provisional[-1] if hold and envelope.provisional else None
            return Stalled(envelope.id, envelope.trail[-1], again, hold, progress)


async def _decide_once(function: Function, hop: Hop) -> Decision | None:
    """A repeat of a REGISTER that is still in hand would only add its writes to a slow disk's."""
    if hop.request.method != "REGISTER":
        return await _decide(function, hop)
    in_hand = function.runtime.in_hand
    if (key := (function.name, hop.envelope.id, hop.envelope.round)) in in_hand:
        return None
    in_hand.add(key)
    try:
        return await _decide(function, hop)
    finally:
        in_hand.remove(key)


async def _decide(function: Function, hop: Hop) -> Decision:
    response, hop.envelope.response = hop.envelope.response, None
    try:
        decision = await (
            function.on_response(hop, response) if response else function.on_request(hop)
        )
    except LastingError as error:
        return Reply(480, "lasting_fault", str(error))
    except UnavailableError as error:
        return Stall("unavailable", str(error))
    except MalformedError as error:
        return Reply(error.status, "malformed", str(error))
    except Exception:
        function.runtime.bus.counters["internal_errors"] += 1
        logger.exception("%s failed on a %s", function.name, hop.request.method)
        return Reply(500, "internal_error", "an internal error; see this service's output")
    if flaw := flaw_in(decision):
        function.runtime.bus.counters["internal_errors"] += 1
        logger.error("%s answered a %s with %s", function.name, hop.request.method, flaw)
        return Reply(500, "bad_decision", f"it decided on {flaw}")
    return decision


def _verb(decision: Decision) -> str:
    match decision:
        case Forward(to):
            return f"forward {to}"
        case Reply(status):
            return f"reply {status}"
        case Hunt():
            return "fork"
    return type(decision).__name__.lower()


def forward(runtime: Runtime, envelope: Envelope, to: str) -> None:
    bounce = f"{to}.{envelope.edge}.{envelope.id}"
    runtime.bus.send(subjects.function(to), envelope, bounce)


def on_bounce(runtime: Runtime, tokens: list[str]) -> None:
    """Nobody took an envelope. Its edge still has the request, so we need not have kept it."""
    to, edge, transaction = tokens
    step = Step("bus", "stall", "unavailable", f"{to} is not running", now())
    stalled = Stalled(transaction, step, again=runtime.presence.lost(to))
    runtime.bus.send(subjects.edge(edge), stalled)


def _conclude(
    envelope: Envelope,
    response: Response | None,
    branches: tuple[Branch, ...] = (),
    targets: TargetSet | None = None,
) -> str | Outcome:
    if response and (watch := unwind(envelope.watches, response.status)):
        envelope.request, envelope.serving, envelope.targets = watch.request, watch.serving, ()
        envelope.response, envelope.note = response, watch.note
        return watch.function
    return Outcome(
        id=envelope.id,
        round=envelope.round,
        attempt=envelope.attempt,
        source=envelope.source,
        stamp=envelope.stamp,
        responses=envelope.provisional + ([response] if response else []),
        anchors=envelope.anchors,
        branches=branches,
        watches=envelope.watches,
        trail=envelope.trail,
        keys=envelope.keys,
        targets=targets,
    )
