"""An operator lists the calls of this edge, or ends one."""

from collections.abc import Callable
from itertools import islice

from msgspec.structs import replace

from reprise.gateways.edge.proxy.proxy import Proxy
from reprise.gateways.edge.records.calls import Calls
from reprise.gateways.edge.records.ends import REASON, Ends
from reprise.runtime.base.cache import Cache
from reprise.runtime.base.clock import now
from reprise.runtime.bus import Bus
from reprise.runtime.log.records import AT_A_TIME
from reprise_contracts.bus.envelope import Step
from reprise_contracts.bus.legs import Originate
from reprise_contracts.records import (
    ENDED_BY_OPERATOR,
    CallRecord,
    EndCall,
    ListCalls,
    LiveCalls,
    OpenCall,
)
from reprise_contracts.time import Millis

SUBJECTS = "reprise.live."
_FOR_THE_ACK: Millis = 300


class Live:
    def __init__(
        self, calls: Calls, ends: Ends, proxy: Proxy, originate: Callable[[Originate], None]
    ) -> None:
        self._calls, self._ends, self._proxy, self._originate = calls, ends, proxy, originate
        self._ended: Cache[str, CallRecord] = Cache(100)  # for a question that is repeated
        calls.on_unwanted = lambda call: proxy.wheel.after(_FOR_THE_ACK, lambda: self._end(call))

    async def serve(self, bus: Bus, edge: str) -> None:
        await bus.serve(ListCalls, self._on_list, to=edge)
        await bus.serve(EndCall, self._on_end, to=edge)

    def _find(self, key: str) -> OpenCall | None:
        call, setup = self._calls.store.open.get(key), self._calls.ringing.get(key)
        if not setup or (call and call.callee):
            return call
        shown = setup.context.emergency or self._calls.is_known(setup)
        return self._calls.describe(setup) if shown else None

    async def _on_list(self, asked: ListCalls) -> LiveCalls:
        keys = sorted(self._calls.ringing.keys() | self._calls.store.open.keys())
        found = filter(None, (self._find(key) for key in keys if key > asked.after))
        page = [call.record for call in islice(found, AT_A_TIME)]
        return LiveCalls(page, more=len(page) == AT_A_TIME)

    async def _on_end(self, order: EndCall) -> LiveCalls:
        if not self._ended.get(order.id) and (call := self._find(order.id)):
            self.end(call, ENDED_BY_OPERATOR, REASON)
            self._ended.put(order.id, replace(call.record, ended_at=now()))
        return LiveCalls([ended] if (ended := self._ended.get(order.id)) else [])

    def end(self, call: OpenCall, cause: str, reason: str) -> None:
        """`cause` is for its record, and `reason` for the header."""
        call.record.cause = cause
        self._calls.keep(call)
        self._end(call, reason)

    def _end(self, call: OpenCall, reason: str = REASON) -> None:
        record = call.record
        if not call.callee and (setup := self._calls.ringing.get(record.id)):
            step = Step(record.edge, "cancel", ENDED_BY_OPERATOR, "an operator ended it", now())
            setup.context.trail.append(step)
            self._proxy.cancel(record.id, REASON)
        elif self._calls.store.open.get(record.id) is call:
            for bye in self._ends.byes(call, reason) if call.callee else ():
                self._originate(bye)
            if self._calls.store.open.get(record.id) is call:
                self._calls.close(record, record.cause, now())
