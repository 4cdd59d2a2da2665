"""Asking the functions for one decision, again and again until it comes."""

from reprise.gateways.edge.proxy.machine.context import PendingDecision, Phase
from reprise.gateways.edge.proxy.machine.events import Ask, Route
from reprise.gateways.edge.proxy.machine.turn import Turn
from reprise_contracts.bus.envelope import Watch
from reprise_contracts.sip.message import Response
from reprise_contracts.time import Millis

MOST_HASTE = 4
# The second repeat comes just after missed heartbeats have given a frozen S-CSCF away.
_PAUSES: tuple[Millis, ...] = (300, 475, 700, 1000)
# A process that is dying still swallows what it is sent, so a call is repeated once more, early.
_CALL_PAUSES: tuple[Millis, ...] = (40, 250, 460, 700, 1000)


def on_route(turn: Turn, route: Route) -> None:
    """Ask the first function."""
    context = turn.context
    give_up_at = turn.now + (route.patience or context.patience)
    _begin(turn, PendingDecision(route.first, None, give_up_at, bool(context.emergency)))


def show(turn: Turn, watch: Watch, response: Response, *, rung: bool = False) -> None:
    """Ask the function that has watched for this response."""
    _begin(turn, PendingDecision(watch, response, turn.now + turn.context.patience, rung=rung))


def _begin(turn: Turn, pending: PendingDecision) -> None:
    context = turn.context
    context.round += 1
    context.phase, context.pending = Phase.DECIDING, pending
    repeat(turn, pending)


def repeat(turn: Turn, pending: PendingDecision) -> None:
    first = pending.response is None and not pending.fails_open
    pauses = _CALL_PAUSES if first and pending.watch.request.method == "INVITE" else _PAUSES
    pause = pauses[min(len(pending.sent_at) - pending.haste, len(pauses) - 1)]
    pending.repeat_at = min(turn.now + pause, pending.give_up_at)
    attempt(turn, pending)


def attempt(turn: Turn, pending: PendingDecision) -> None:
    pending.sent_at.append(turn.now)
    turn.effects.append(Ask(pending))
