"""A successor repeats what its predecessor may not have done. Derived ids make that harmless."""

from reprise.gateways.edge.proxy.machine import asking
from reprise.gateways.edge.proxy.machine.events import Resumed, Send, Show
from reprise.gateways.edge.proxy.machine.turn import Turn
from reprise_contracts.time import Millis

_RESPITE: Millis = 800  # for a decision whose time has run out while nobody was listening


def on_resumed(turn: Turn, _: Resumed) -> None:
    """Ask, show and send again. A far end takes that for a retransmission, and repeats itself."""
    context = turn.context
    if context.showings:
        turn.effects.append(Show(context.showings[0]))
    if pending := context.pending:
        pending.give_up_at = max(pending.give_up_at, turn.now + _RESPITE)
        asking.repeat(turn, pending)
    if search := context.search:
        if not search.progress_at:
            search.began_at = turn.now
        for leg in context.legs:
            if leg.awaited and leg.status < 200 and not leg.reentered:
                request = search.targets.request_for(search.group.members[leg.member])
                turn.effects.append(Send(leg, request))
        if context.cancelled:
            turn.cancel_legs("")
