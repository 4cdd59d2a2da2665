"""What each input does in each phase. An input that has no row is ignored.

docs/architecture.md draws this table, with the first line of each rule's docstring.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from reprise.gateways.edge.proxy.machine import (
    announcing,
    answering,
    asking,
    cancelling,
    deciding,
    forking,
    resuming,
    showing,
    timers,
)
from reprise.gateways.edge.proxy.machine.context import Phase, ResponseContext
from reprise.gateways.edge.proxy.machine.events import (
    Cancelled,
    Decided,
    Effect,
    Input,
    Proceed,
    Resolved,
    Responded,
    Resumed,
    Route,
    Shown,
    Tick,
    TurnAway,
)
from reprise.gateways.edge.proxy.machine.turn import Announcer, Turn
from reprise_contracts.bus.envelope import Returned, Stalled
from reprise_contracts.time import Millis


class Row(NamedTuple):
    rule: Callable[[Turn, Any], None]
    leads_to: tuple[Phase, ...] = ()  # if it leaves its phase


NEW, DECIDING, SHOWING, FORKED, ANNOUNCING, ANSWERING, TELLING, ENDED = Phase

TABLE: dict[tuple[Phase, type[Input]], Row] = {
    (NEW, Route): Row(asking.on_route, (DECIDING,)),
    (NEW, Proceed): Row(forking.on_proceed, (SHOWING, FORKED)),
    (NEW, TurnAway): Row(answering.on_turn_away, (ENDED,)),
    (NEW, Cancelled): Row(cancelling.on_cancel_early, (ANSWERING, ENDED)),
    (DECIDING, Decided): Row(deciding.on_decided, (FORKED, ANNOUNCING, ANSWERING, ENDED)),
    (DECIDING, Stalled): Row(deciding.on_stalled, (ANSWERING, ENDED)),
    (DECIDING, Tick): Row(deciding.on_tick, (ANSWERING, ENDED)),
    (DECIDING, Cancelled): Row(cancelling.on_cancel_deciding),
    (DECIDING, Responded): Row(answering.on_late_response, (ANSWERING, TELLING, ENDED)),
    (DECIDING, Shown): Row(showing.on_shown, (ANSWERING,)),
    (DECIDING, Resumed): Row(resuming.on_resumed),
    (SHOWING, Shown): Row(showing.on_shown, (FORKED, ENDED)),
    (SHOWING, Cancelled): Row(cancelling.on_cancel_early, (ANSWERING,)),
    (SHOWING, Resumed): Row(resuming.on_resumed),
    (FORKED, Resolved): Row(forking.on_resolved),
    (FORKED, Responded): Row(
        forking.on_response, (DECIDING, ANNOUNCING, ANSWERING, TELLING, ENDED)
    ),
    (FORKED, Returned): Row(forking.on_returned),
    (FORKED, Tick): Row(timers.on_tick, (DECIDING, ANNOUNCING, ANSWERING, ENDED)),
    (FORKED, Cancelled): Row(cancelling.on_cancel_forked, (ANSWERING, ENDED)),
    (FORKED, Shown): Row(showing.on_shown, (ANSWERING,)),
    (FORKED, Resumed): Row(resuming.on_resumed),
    (ANNOUNCING, Responded): Row(announcing.on_response, (ANSWERING, ENDED)),
    (ANNOUNCING, Tick): Row(announcing.on_tick, (ANSWERING, ENDED)),
    (ANNOUNCING, Cancelled): Row(announcing.on_cancel, (ANSWERING, ENDED)),
    (ANNOUNCING, Shown): Row(showing.on_shown, (ANSWERING,)),
    (ANNOUNCING, Resumed): Row(resuming.on_resumed),
    (ANSWERING, Shown): Row(showing.on_shown, (TELLING, ENDED)),
    (ANSWERING, Responded): Row(answering.on_late_response),
    (ANSWERING, Resumed): Row(resuming.on_resumed),
    (TELLING, Decided): Row(deciding.on_told, (ENDED,)),
    (TELLING, Tick): Row(deciding.on_tick, (ENDED,)),
    (TELLING, Responded): Row(answering.on_late_response),
    (TELLING, Shown): Row(showing.on_shown),
    (TELLING, Resumed): Row(resuming.on_resumed),
    (ENDED, Responded): Row(answering.on_late_response),
    (ENDED, Shown): Row(showing.on_shown),
}


def step(
    context: ResponseContext,
    event: Input,
    now: Millis,
    wall: Millis,
    announcer: Announcer = lambda *_: None,
) -> list[Effect]:
    """Change the context, and say what must be done. `now` is the steady clock's time."""
    before = context.phase
    if not (row := TABLE.get((before, type(event)))):
        return []
    turn = Turn(context, now, wall, announcer)
    row.rule(turn, event)
    assert context.phase is before or context.phase in row.leads_to, (before, event, context.phase)
    return turn.effects
