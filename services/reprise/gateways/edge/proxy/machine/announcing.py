"""A refusal that waits while its caller is told why.

The announcement is one more leg, which enters routing at the P-CSCF. Whatever becomes of that leg,
the refusal then goes back as it was. Only a confirmation may answer the call in its place.
"""

from reprise.gateways.edge.proxy.machine import answering
from reprise.gateways.edge.proxy.machine.context import Announcement, Leg, Phase
from reprise.gateways.edge.proxy.machine.events import Cancelled, Reenter, Responded, Tick
from reprise.gateways.edge.proxy.machine.turn import Turn
from reprise_contracts.bus.envelope import Member
from reprise_contracts.sip.message import Response
from reprise_contracts.sip.syntax import warning_text


def respond(turn: Turn, response: Response, leg: Leg | None = None) -> None:
    """Send it back, after an announcement if the caller is to hear one."""
    context = turn.context
    if response.status < 400 or not (plan := turn.announcer(context, response, leg)):
        answering.respond(turn, response, leg)
        return
    turn.give_up_legs("")
    context.phase, context.watches = Phase.ANNOUNCING, []
    player, request = Leg(len(context.legs), 0, None, 100, reentered=True), context.request.copy()
    context.legs.append(player)
    context.announcement = Announcement(
        plan, response, leg.index if leg else None, player.index, turn.now, len(context.trail)
    )
    request.uri = plan.script.uri
    turn.effects.append(Reenter(player, request, Member(function="pcscf"), 1, announces=True))


def on_response(turn: Turn, event: Responded) -> None:
    """Pass on early media, or a confirmation's 2xx. After a failure, send the refusal."""
    waiting, response = _announcement(turn), event.response
    if event.leg != waiting.player:
        answering.on_late_response(turn, event)
    elif response.is_success and waiting.plan.script.answers:
        waiting.heard = True
        _note(turn, waiting, "")
        answering.respond(turn, response, answering.heard_from(turn, event))
    elif response.is_final:
        answering.heard_from(turn, event)
        cause = warning_text(response.get("warning")) or f"the server gave {response.status}"
        finish(turn, "" if response.status == 487 and waiting.heard else cause)
    elif response.status > 100 and response.body:
        waiting.heard = True
        answering.respond(turn, response, answering.heard_from(turn, event))


def on_tick(turn: Turn, _: Tick) -> None:
    """Send the refusal, if the announcement is late in beginning or in ending."""
    waiting = _announcement(turn)
    if turn.now >= waiting.due_at:
        late = "it lasted beyond announcements.longest"
        finish(turn, late if waiting.heard else "it did not begin within announcements.wait")


def on_cancel(turn: Turn, _: Cancelled) -> None:
    """Stop the announcement, and send the refusal."""
    turn.context.cancelled = True
    finish(turn, "" if _announcement(turn).heard else "the caller hung up first")


def finish(turn: Turn, trouble: str) -> None:
    waiting = _announcement(turn)
    _note(turn, waiting, trouble)
    leg = None if waiting.leg is None else turn.context.legs[waiting.leg]
    answering.respond(turn, waiting.refusal, leg)


def _note(turn: Turn, waiting: Announcement, trouble: str) -> None:
    """The leg's own steps are dropped, since the last of a trail say why its call failed."""
    del turn.context.trail[waiting.steps :]
    names = " ".join(waiting.plan.script.prompts)
    if not trouble:
        turn.note("announce", "announced", names)
    else:
        why = "announcement_cut" if waiting.heard else "not_announced"
        turn.note("announce", why, f"{names}: {trouble}")


def _announcement(turn: Turn) -> Announcement:
    assert turn.context.announcement
    return turn.context.announcement
