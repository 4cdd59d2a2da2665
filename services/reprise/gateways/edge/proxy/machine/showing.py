"""What the anchors have made of a message."""

from msgspec.structs import replace

from reprise.gateways.edge.proxy.machine import announcing, answering, cancelling, forking
from reprise.gateways.edge.proxy.machine.context import Phase, Showing
from reprise.gateways.edge.proxy.machine.events import Show, Shown
from reprise.gateways.edge.proxy.machine.turn import Turn
from reprise_contracts.bus.anchors import Passage
from reprise_contracts.bus.envelope import Branch, TargetSet


def on_shown(turn: Turn, event: Shown) -> None:
    """Let the message go on as the anchors have left it, and show them the next."""
    context, passage = turn.context, event.passage
    showing = context.showings.pop(0)
    context.trail += event.steps
    if context.showings:
        turn.effects.append(Show(context.showings[0]))
    if showing.response:
        _response_shown(turn, showing, passage)
    elif showing.request.method == "CANCEL":
        _cancel_shown(turn, showing, passage)
    elif context.phase is Phase.SHOWING:
        _request_shown(turn, showing, passage)


def _response_shown(turn: Turn, showing: Showing, passage: Passage) -> None:
    assert showing.response
    leg = None if showing.leg is None else turn.context.legs[showing.leg]
    if passage.response and passage.response.status >= 300 and not showing.response.is_final:
        if turn.context.phase in (Phase.DECIDING, Phase.FORKED):
            turn.note(f"reply {passage.response.status}", passage.why, passage.detail)
            answering.respond(turn, passage.response)
        elif turn.context.phase is Phase.ANNOUNCING:
            announcing.finish(turn, passage.detail or passage.why)
    elif not passage.absorb:
        answering.deliver(turn, passage.response or showing.response, leg)
    elif showing.response.is_final:
        _let_sender_go(turn)
    answering.end(turn, showing.response, leg)


def _cancel_shown(turn: Turn, showing: Showing, passage: Passage) -> None:
    if passage.absorb:
        _let_sender_go(turn)
    elif turn.context.phase in (Phase.DECIDING, Phase.FORKED):
        cancelling.cancel(turn, showing.request)


def _let_sender_go(turn: Turn) -> None:
    if not turn.context.answered:
        answering.deliver(
            turn, turn.response(487, "cancelled", "the call goes on without the phone")
        )


def _request_shown(turn: Turn, showing: Showing, passage: Passage) -> None:
    assert showing.receiver
    if passage.response:
        answering.choose(turn)
        answering.deliver(turn, passage.response)
        answering.end(turn, passage.response, None)
        return
    branch = onward(Branch(showing.request, showing.receiver), passage)
    if branch.party != showing.receiver:
        turn.context.watches = []  # they are about the phone that it no longer goes to
    forking.begin(turn, TargetSet.of([branch]))


def onward(branch: Branch, passage: Passage) -> Branch:
    """If a request still goes to the same party, the edge knows best by which flow."""
    changed = passage.branch or branch
    if replace(changed.party, flow=branch.party.flow) == branch.party:
        return Branch(changed.request, branch.party)
    return changed
