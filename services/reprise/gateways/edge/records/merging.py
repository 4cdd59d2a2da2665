"""Handing a phone's end of a call to a conference (TS 24.147 §5.3.1.5.3, TS 24.605 §4.5.2.1).

Few handsets and carriers take an INVITE with Replaces, and a withheld number cannot be called. So
the other party keeps its dialog, and the conference goes on with it in the phone's place. The open
call is rewritten to say so, and is then checked, ended and recorded as any other.
"""

from contextlib import suppress
from functools import partial
from typing import Literal

from msgspec.structs import replace

from reprise.gateways.edge.proxy import anchors, dialogs
from reprise.gateways.edge.proxy.moved import MovedEnds, is_of_side, stand_in
from reprise.gateways.edge.records.calls import Calls
from reprise.gateways.edge.records.ends import Ends, dialog_between
from reprise.runtime.base.cache import Cache
from reprise.runtime.base.clock import now
from reprise.runtime.service import Runtime
from reprise.runtime.sip.transactions import Transactions
from reprise_contracts import records
from reprise_contracts.bus import tokens
from reprise_contracts.bus.anchors import Passing
from reprise_contracts.bus.envelope import Anchor, Branch, Party, the_other_way
from reprise_contracts.bus.merging import MovedEnd, TakeEnd, Taken
from reprise_contracts.bus.mrf import flow_between, worker_at
from reprise_contracts.bus.question import Done
from reprise_contracts.records import End, OpenCall
from reprise_contracts.sip.errors import MalformedError
from reprise_contracts.sip.flow import ON_BUS
from reprise_contracts.sip.headers import parse_address
from reprise_contracts.time import Millis

_FOR_ITS_OWN_BYE: Millis = 2000
# Above any that the phone has used, and with room below those of the edge's own BYEs.
_FIRST_CSEQ = 2**31 - 1_000_000


class Merging:
    def __init__(
        self, runtime: Runtime, sip: Transactions, calls: Calls, ends: Ends, moved: MovedEnds
    ) -> None:
        self._runtime, self._sip = runtime, sip
        self._calls, self._ends, self._moved = calls, ends, moved
        self._taken: Cache[tuple[str, tuple[str, str], str], Taken] = Cache(1000)  # for a repeat

    async def serve(self) -> None:
        await self._runtime.bus.serve(TakeEnd, self._on_take, to=self._sip.name)
        await self._runtime.bus.serve(MovedEnd, self._on_moved, to=self._sip.name)

    async def _on_moved(self, moved: MovedEnd) -> Done:
        self._moved.learn(moved)
        # Its BYE need not have passed the edge at which the call came in.
        for call in self._calls.with_id(moved.call_id) if moved.ended else ():
            end = call.caller if moved.side == "caller" else call.callee
            if end and end.contact == f"<{moved.target}>":
                self._calls.close(call.record, records.ENDED_BY_NETWORK, now())
        return Done()

    async def _on_take(self, asked: TakeEnd) -> Taken:
        if taken := self._taken.get(key := (asked.call_id, asked.tags, asked.target)):
            return taken
        for call in self._calls.with_id(asked.call_id):
            with suppress(MalformedError):
                if taken := self._take(call, asked):
                    self._taken.put(key, taken)
                    return taken
        return Taken()

    def _take(self, call: OpenCall, asked: TakeEnd) -> Taken | None:
        caller, callee = call.caller, call.callee
        if not callee or sorted(asked.tags) != sorted(map(_tag, (caller, callee))):
            return None
        if not (found := self._ends.requests(call, "BYE")):
            return None
        routed, to_caller = found
        side: Literal["caller", "callee"]
        if self._is_the_same(routed.sender, asked.phone):
            side, own, other, bye = "caller", caller, callee, to_caller
        elif self._is_the_same(routed.branch.party, asked.phone):
            side, own, other, bye = "callee", callee, caller, routed.branch
        else:
            return None
        if call.record.emergency or routed.sender.psap:
            return Taken(refusal="a call with a PSAP cannot be merged")

        focus = stand_in(worker_at(flow_between(self._sip.name, asked.worker)), bye.party)
        moved = MovedEnd(call.call_id, _tag(own), side, focus, asked.target)
        routes = self._rewrite(call, routed, moved)
        dialog = dialog_between(call.call_id, own, other, routes)
        dialog.local_cseq, dialog.early = _FIRST_CSEQ, False
        self._moved.learn(moved)
        far = routed.branch.party if side == "caller" else routed.sender
        self._release(moved, bye, far, routed.anchors)
        return Taken(dialog, moved)

    def _is_the_same(self, end: Party, phone: Party) -> bool:
        is_from = self._ends.registrations.is_from
        return not end.flow.trunk and end.device == phone.device and is_from(end, phone.flow)

    def _rewrite(self, call: OpenCall, routed: dialogs.Routed, moved: MovedEnd) -> list[str]:
        """Put the conference at that end of the open call, and give its route to the other."""
        caller, callee, focus, contact = call.caller, call.callee, moved.focus, f"<{moved.target}>"
        assert callee
        kept = tuple(each for each in routed.anchors if not is_of_side(each, moved.side))
        route = partial(self._route, call.call_id)
        if moved.side == "caller":
            beyond = callee.routes[: len(routed.branch.request.values("route"))][::-1]
            routes = [route(focus, routed.branch.party, kept, callee), *beyond]
            call.caller = End(caller.address, contact, [])
            call.callee = replace(callee, routes=routes[::-1])
        else:
            routes = [route(focus, routed.sender, the_other_way(kept), caller), *caller.routes]
            callers = [route(routed.sender, focus, kept, callee), *caller.routes]
            call.callee = End(callee.address, contact, callers)
        self._calls.keep(call)
        return routes

    def _route(
        self, call_id: str, near: Party, far: Party, kept: tuple[Anchor, ...], far_end: End
    ) -> str:
        token = self._ends.tokens.dialog(tokens.Dialog(near, far, kept, _tag(far_end)), call_id)
        return tokens.route_uri(token, f"{self._sip.name}{ON_BUS}")

    def _release(self, moved: MovedEnd, bye: Branch, far: Party, had: tuple[Anchor, ...]) -> None:
        """Free the phone's bearer and its count. Most handsets then hang up, but some wait."""
        own = tuple(each for each in had if is_of_side(each, moved.side))
        passing = Passing(f"merged {moved.tag}", now(), own, bye.request.copy(), far, bye.party)
        self._runtime.bus.tasks.spawn(anchors.show(self._runtime, passing, []))

        def hang_up() -> None:
            if (moved.call_id, moved.tag) not in self._moved.released:
                bye.request.add("Reason", 'SIP;cause=200;text="Merged into the conference"')
                self._ends.send(bye, lambda _: None)

        self._sip.wheel.after(_FOR_ITS_OWN_BYE, hang_up)


def _tag(end: End) -> str:
    return parse_address(end.address).tag
