"""Trying a target set, group by group, and choosing among the responses (RFC 3261 §16.6, §16.7)."""

from reprise.gateways.edge.proxy.machine import announcing, answering, asking
from reprise.gateways.edge.proxy.machine.context import Leg, Phase, Search, Showing
from reprise.gateways.edge.proxy.machine.events import (
    Proceed,
    Reenter,
    Resolve,
    Resolved,
    Responded,
    Send,
)
from reprise.gateways.edge.proxy.machine.turn import Turn
from reprise_contracts.bus.envelope import Member, Returned, TargetSet, is_among, unwind
from reprise_contracts.bus.legs import EDGE_AWAY, WHY_NO_PEER
from reprise_contracts.media.nat import sdp_in
from reprise_contracts.sip.call_info import acknowledges_data
from reprise_contracts.sip.message import Response
from reprise_contracts.sip.status import rank
from reprise_contracts.sip.syntax import warning_text


def on_proceed(turn: Turn, event: Proceed) -> None:
    """Send it on. Within a dialog, its anchors see it first."""
    context, branch = turn.context, event.branch
    if context.anchors and (context.in_a_name or not context.own):
        context.phase = Phase.SHOWING
        answering.show(turn, Showing(branch.request, branch.party))
    else:
        begin(turn, TargetSet.of([branch]))


def begin(turn: Turn, targets: TargetSet) -> None:
    turn.context.phase = Phase.FORKED
    for group in targets.groups:
        for member in group.members:
            party = member.party  # a PSAP behind a peer that is down is moved to the end
            if party and (party.flow.is_unresolved or party.psap not in ("", party.peer)):
                turn.effects.append(Resolve(targets))
                return
    _try_group(turn, targets, 0)


def on_resolved(turn: Turn, event: Resolved) -> None:
    """Send to the first group."""
    _try_group(turn, event.targets, 0)


def _try_group(turn: Turn, targets: TargetSet, position: int, last: Search | None = None) -> None:
    search = turn.context.search = Search(targets, position, turn.now)
    search.acknowledged = last.acknowledged if last else None
    for index, member in enumerate(search.group.members):
        if not member.spare:
            _send(turn, search, index)


def _send(turn: Turn, search: Search, index: int) -> None:
    context, members = turn.context, search.group.members
    member = members[index]
    leg, request = Leg(len(context.legs), index, member.party), search.targets.request_for(member)
    context.legs.append(leg)
    if context.anchors and request.body != context.request.body:
        leg.offer = sdp_in(request)
    if member.party:
        turn.effects.append(Send(leg, request))
    else:
        leg.status, leg.reentered = 100, True
        turn.effects.append(Reenter(leg, request, member, context.breadth // max(len(members), 2)))


def on_returned(turn: Turn, event: Returned) -> None:
    """Count an application server that has handed the request back as heard from."""
    if (search := turn.context.search) and event.round == turn.context.round:
        search.returned = True


def on_response(turn: Turn, event: Responded) -> None:
    """Pass on a 1xx or a 2xx. When all have failed: the next group, a watch, or the best."""
    context, response = turn.context, event.response
    leg, search = context.legs[event.leg], context.search
    if not (search and leg.awaited):
        answering.on_late_response(turn, event)
        return
    way_failed = leg.status <= 100 and (
        _says_way_failed(leg, response)
        or response.status in search.group.members[leg.member].spare_after
    )
    answering.heard_from(turn, event)
    if response.status >= 300:
        if context.emergency and acknowledges_data(response):
            search.acknowledged = leg.index, response
        if way_failed and has_spare(search, leg) and not context.cancelled:
            _note_lost_flow(turn, leg, response)
            try_spare(turn, search, leg, response.status)
        else:
            _on_failure(turn, search, leg, response)
    elif response.status > 100:
        search.progress_at, search.last_progress_at = search.progress_at or turn.now, turn.now
        if response.body and leg.party and leg.party.peer:
            leg.early_media = True
        if response.status == 180:
            search.rang_at = search.rang_at or turn.now
        answering.respond(turn, response, leg)


def _says_way_failed(leg: Leg, response: Response) -> bool:
    """RFC 3263 §4.3 for a server's addresses, and RFC 5626 §7 for a phone's flows."""
    on_trunk = leg.party is not None and leg.party.flow.trunk
    return response.status in (408, 430) or (on_trunk and response.status == 503)


def has_spare(search: Search, leg: Leg) -> bool:
    members = search.group.members
    return leg.member + 1 < len(members) and members[leg.member + 1].spare


def try_spare(turn: Turn, search: Search, failed: Leg, status: int) -> None:
    """The spare has the whole of each timer before it."""
    spare = search.group.members[failed.member + 1]
    failed.awaited, search.began_at = False, turn.now
    why = "next_address" if spare.party and spare.party.flow.trunk else "next_flow"
    if search.group.members[failed.member].spare_after and not spare.spare_after:
        why = "without_data"
    turn.note("fork", why, f"after {status}, to {_name_of(spare)}")
    _send(turn, search, failed.member + 1)


def _on_failure(turn: Turn, search: Search, leg: Leg, response: Response) -> None:
    context = turn.context
    if search.best is None or rank(response.status) < rank(search.best[1].status):
        search.best = leg.index, response
    # In a group or a control room, one user cannot decline for the others.
    if response.status >= 600 and not (leg.reentered or context.emergency):
        turn.cancel_legs("")
    if any(each.awaited and each.status < 300 for each in context.legs):
        return
    leg, best = context.legs[search.best[0]], search.best[1]
    turn.give_up_legs("")
    _note_lost_flow(turn, leg, best)
    if context.cancelled and leg.reentered:
        answering.refuse(turn, 487, "cancelled", "the caller hung up")
    elif not (search.is_last or context.cancelled) and is_among(best.status, search.group.statuses):
        try_next_group(turn, search, best.status)
    else:
        conclude(turn, search, best, leg)


def conclude(turn: Turn, search: Search, best: Response, leg: Leg | None = None) -> None:
    """The failure goes to a function that watches for it, or else back."""
    # RFC 8147 §6: a vehicle must learn that a PSAP has its data, whatever later ones have said.
    if search.acknowledged and not turn.context.cancelled:
        leg, best = turn.context.legs[search.acknowledged[0]], search.acknowledged[1]
    progressed, rung = bool(search.progress_at or search.returned), bool(search.rang_at)
    if watch := unwind(turn.context.watches, best.status, progressed=progressed, rung=rung):
        asking.show(turn, watch, best, rung=rung)
    else:
        announcing.respond(turn, best, leg)


def try_next_group(turn: Turn, search: Search, status: int) -> None:
    targets, position = search.targets, search.position + 1
    names = (_name_of(each) for each in targets.groups[position].members if not each.spare)
    turn.note("fork", targets.why, f"after {status}, to {', '.join(dict.fromkeys(names))}")
    _try_group(turn, targets, position, search)


def _name_of(member: Member) -> str:
    if member.party:
        return member.party.psap or str(member.party.flow)
    return member.uri or member.function


def _note_lost_flow(turn: Turn, leg: Leg, response: Response) -> None:
    if response.status != 430 or not leg.party:
        return
    cause = warning_text(response.get("warning"))
    if response.reason == EDGE_AWAY:
        turn.note("skip", "edge_away", cause)
    elif leg.party.flow.trunk and response.reason not in WHY_NO_PEER:
        turn.note("skip", "no_connection", cause, leg.party.flow.edge)
