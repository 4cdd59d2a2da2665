"""Emergency callers share fairly: none is shed for load, and none may starve another.

Each caller has a share that no person uses up. Those whom we do not know can be made up at will,
so they also draw on common pools, of which one is kept for each source's first calls. A
registered user answers for its calls, and may go beyond its share at the back of the line.
"""

from collections.abc import Hashable
from enum import IntEnum

from reprise.gateways.edge.access.registrations import FlowRegistrations
from reprise.runtime.base.buckets import Buckets, source_of
from reprise.runtime.base.cache import Cache
from reprise.runtime.base.clock import now, steady
from reprise.runtime.settings import Limits
from reprise_contracts.identity import claimed_names
from reprise_contracts.sip.flow import Flow
from reprise_contracts.sip.message import Request
from reprise_contracts.time import Millis

_FIRST_CALLS = 2
_QUIET: Millis = 60_000  # after which a source's calls are its first again
_SOURCES = 100_000


class Rank(IntEnum):
    """The order in which calls that come together are routed."""

    REGISTERED = 0
    FIRST = 1  # of a source, and any from a peer
    FURTHER = 2


class Shares:
    def __init__(self, registrations: FlowRegistrations, scale: int = 1) -> None:
        self._registrations = registrations
        self._callers, self._pools, self._scale = Buckets(), Buckets(), scale
        self._tries: Cache[str, tuple[int, Millis]] = Cache(_SOURCES)

    def set_limits(self, limits: Limits) -> None:
        scale = self._scale
        self._callers.set_rate(limits.emergency_interval / scale, limits.emergency_calls * scale)
        self._pools.set_rate(1 / limits.emergency_rate / scale, limits.emergency_burst * scale)

    def take(self, request: Request, flow: Flow, peer: str = "") -> Rank | None:
        """None if the caller has had its share."""
        if peer:
            caller = peer, request.get("from").partition(";tag=")[0][:200]
            return Rank.FIRST if self._callers.take(caller) and self._pools.take(peer) else None
        if registered := self._registered(request, flow):
            if self._callers.take(registered):
                return Rank.REGISTERED
            return Rank.FURTHER if self._pools.take(Rank.REGISTERED) else None
        is_first = self._is_first(source_of(flow.host))
        if not self._callers.take((flow.host, flow.port)):
            return None
        if is_first and self._pools.take(Rank.FIRST):
            return Rank.FIRST
        return Rank.FURTHER if self._pools.take(Rank.FURTHER) else None

    def _registered(self, request: Request, flow: Flow) -> Hashable:
        """The user, so that those of one PBX have a share each."""
        flow = self._registrations.registered_flow(flow, request)
        callers = self._registrations.of(flow).vouched_for(request, now())
        if len(callers) > 1:
            claimed = set(claimed_names(request))
            callers = [each for each in callers if claimed & set(each.names)] or callers
        return callers[0].names[0] if callers else flow.sim

    def _is_first(self, source: str) -> bool:
        """Refused calls count too, so a source that goes on flooding never comes first."""
        at, (tries, last_at) = steady(), self._tries.get(source) or (0, 0)
        tries = tries + 1 if at < last_at + _QUIET else 1
        self._tries.put(source, (tries, at))
        return tries <= _FIRST_CALLS
