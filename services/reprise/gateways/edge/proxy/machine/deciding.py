"""What becomes of a pending decision. Only the first outcome counts, so repeats do no harm."""

from reprise.gateways.edge.proxy.machine import announcing, answering, asking, forking
from reprise.gateways.edge.proxy.machine.context import TIMER_C, PendingDecision, Phase
from reprise.gateways.edge.proxy.machine.events import Decided, FailOpen, Learn, Tick
from reprise.gateways.edge.proxy.machine.turn import Turn
from reprise_contracts.bus.envelope import Outcome, Stalled, TargetSet
from reprise_contracts.sip.transaction import local_tag

_MEANT = (380, 488)  # the only refusals that a function may give an emergency call


def on_decided(turn: Turn, event: Decided) -> None:
    """Carry out the outcome. An emergency call that it refuses fails open."""
    context, outcome, pending = turn.context, event.outcome, _pending(turn)
    if not _answers(turn, outcome):
        return
    refusal = outcome.response
    if pending.fails_open and not context.cancelled and refusal and refusal.status not in _MEANT:
        turn.effects.append(
            FailOpen(pending, f"{outcome.trail[-1].function} gave {refusal.status}")
        )
        return
    context.source, context.anchors, context.pending = outcome.source, outcome.anchors, None
    context.watches, context.trail = outcome.watches, outcome.trail
    took = turn.now - pending.sent_at[outcome.attempt - 1] if outcome.attempt else None
    turn.effects.append(Learn(outcome, took))
    if context.cancelled:
        answering.refuse(turn, 487, "cancelled", "the caller hung up")
        return
    for response in outcome.responses:
        announcing.respond(turn, response)
    if outcome.targets or outcome.branches:
        forking.begin(turn, outcome.targets or TargetSet.of(outcome.branches))


def on_stalled(turn: Turn, stalled: Stalled) -> None:
    """Keep the cause, and ask again at once or for longer if it says so."""
    request, pending = turn.context.request, _pending(turn)
    pending.stall = stalled.step
    if stalled.hold:
        answering.deliver(turn, stalled.progress or request.reply(180, tag=local_tag(request)))
    if stalled.again and pending.haste < asking.MOST_HASTE:
        pending.haste += 1
        asking.attempt(turn, pending)
    elif stalled.hold and not turn.context.cancelled:
        pending.give_up_at = pending.sent_at[0] + TIMER_C
    elif pending.fails_open or turn.context.announces:  # they wait for nobody who is away
        _give_up(turn, pending)


def on_tick(turn: Turn, tick: Tick) -> None:
    """Ask again. When patience runs out, refuse; an emergency call fails open."""
    pending = _pending(turn)
    if turn.now < pending.repeat_at:
        return
    not_before = pending.sent_at[-1] + (0 if pending.fails_open else tick.least_pause)
    if turn.now >= pending.give_up_at:
        _give_up(turn, pending)
    elif turn.now < not_before:
        pending.repeat_at = min(not_before, pending.give_up_at)
    else:
        asking.repeat(turn, pending)


def on_told(turn: Turn, event: Decided) -> None:
    """End. The 2xx has gone, so the outcome changes nothing."""
    if _answers(turn, event.outcome):
        _end(turn)


def _give_up(turn: Turn, pending: PendingDecision) -> None:
    context, stall = turn.context, pending.stall
    # A function may have stored a text, and stalled before it could say so.
    doubt = "; the text may still arrive" if context.request.method == "MESSAGE" else ""
    if context.phase is Phase.TELLING:
        _end(turn)
    elif context.cancelled:
        answering.refuse(turn, 487, "cancelled", "the caller hung up")
    elif pending.fails_open:
        cause = stall.detail if stall else "no function answered in time"
        turn.effects.append(FailOpen(pending, cause))
    elif stall:
        answering.refuse(turn, 480, stall.why, stall.detail + doubt, stall.function)
    else:
        detail = f"no function answered in time{doubt}; is the bus running?"
        answering.refuse(turn, 504, "no_decision", detail)


def _end(turn: Turn) -> None:
    turn.context.phase, turn.context.pending = Phase.ENDED, None


def _pending(turn: Turn) -> PendingDecision:
    assert turn.context.pending
    return turn.context.pending


def _answers(turn: Turn, outcome: Outcome) -> bool:
    """An edge that has restarted may still get the outcome of an attempt from its former life."""
    return outcome.round == turn.context.round and outcome.attempt <= len(_pending(turn).sent_at)
