"""The timers of a fork. None is stored: each follows from the search and the watches."""

from collections.abc import Iterator
from operator import itemgetter
from typing import TypeAlias

from reprise.gateways.edge.proxy.machine import answering, asking, forking
from reprise.gateways.edge.proxy.machine.context import TIMER_C, Leg, Phase, ResponseContext, Search
from reprise.gateways.edge.proxy.machine.events import CancelLeg, Tick
from reprise.gateways.edge.proxy.machine.turn import Turn
from reprise_contracts.bus.envelope import Group, Watch
from reprise_contracts.bus.legs import TIMED_OUT
from reprise_contracts.time import Millis

# When it runs out, who has set it (None for timer C), and what has then happened.
_Timer: TypeAlias = tuple[Millis, Leg | Group | Watch | None, str]

_SILENT = "the next hop is silent"


def due_at(context: ResponseContext) -> Millis | None:
    """When the context next needs a `Tick`."""
    if context.pending:
        return context.pending.repeat_at
    if context.announcement:
        return context.announcement.due_at if context.phase is Phase.ANNOUNCING else None
    timer = context.search and _earliest(context, context.search)
    return timer[0] if timer else None


def on_tick(turn: Turn, _: Tick) -> None:
    """Give up what is overdue: for a spare, the next group, a watch, or with 408 at timer C."""
    context, search = turn.context, turn.context.search
    if not (search and (timer := _earliest(context, search)) and timer[0] <= turn.now):
        return
    owner, cause = timer[1:]
    if isinstance(owner, Leg):
        turn.effects.append(CancelLeg(owner.index, TIMED_OUT))
        turn.note("reply 408", "timed_out", cause)
        forking.try_spare(turn, search, owner, 408)
        return
    turn.give_up_legs(TIMED_OUT)
    if isinstance(owner, Watch):
        while context.watches.pop() is not owner:
            pass
        asking.show(turn, owner, turn.response(408, "timed_out", cause))
    elif (owner or search.acknowledged) and search.is_last:
        forking.conclude(turn, search, turn.response(408, "timed_out", cause))
    elif search.is_last or context.cancelled:
        answering.refuse(turn, 408, "not_answered", cause)
    else:
        turn.note("reply 408", "timed_out", cause)
        forking.try_next_group(turn, search, 408)


def _earliest(context: ResponseContext, search: Search) -> _Timer | None:
    return min(_timers(context, search), key=itemgetter(0), default=None)


def _timers(context: ResponseContext, search: Search) -> Iterator[_Timer]:
    """Of two that run out together, the first counts: the one that gives up least."""
    group, heard = search.group, search.returned
    for leg in context.legs:
        if not leg.awaited:
            continue
        heard = heard or leg.status > 0
        silence = 0 if leg.status or context.cancelled else group.members[leg.member].silence
        if silence and not search.returned and forking.has_spare(search, leg):
            yield search.began_at + silence, leg, _SILENT
    if not (search.is_last or context.cancelled):
        yield from _set_by(group, search, search.progress_at, heard=heard)
    if group.lasts and not context.cancelled:
        yield search.began_at + group.lasts, group, "nobody answered"
    for watch in reversed(context.watches):
        yield from _set_by(watch, search, search.rang_at, heard=heard)
    if search.targets.request.method == "INVITE":
        since = search.last_progress_at or search.began_at
        yield since + TIMER_C, None, "the call rang for three minutes"


def _set_by(
    owner: Group | Watch, search: Search, ringing_since: Millis, *, heard: bool
) -> Iterator[_Timer]:
    if owner.silence and not heard:
        yield search.began_at + owner.silence, owner, _SILENT
    if owner.no_progress and not (search.progress_at or search.returned):
        cause = "the next hop did not get on with the request"
        yield search.began_at + owner.no_progress, owner, cause
    if owner.no_answer and ringing_since:
        yield ringing_since + owner.no_answer, owner, "nobody answered"
