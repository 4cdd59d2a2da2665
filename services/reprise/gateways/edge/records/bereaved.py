"""The calls whose MRF worker is lost. No other process has their sound, so the edge ends them."""

from reprise.gateways.edge.records.calls import Calls
from reprise.gateways.edge.records.live import Live
from reprise.ims.roster import Roster
from reprise.runtime.service import Runtime
from reprise.runtime.sip.transactions import Transactions
from reprise_contracts.bus.mrf import WORKER_LOST, name_at
from reprise_contracts.bus.tokens import Tokens
from reprise_contracts.records import MRF_LOST, OpenCall
from reprise_contracts.sip.flow import Flow
from reprise_contracts.sip.transaction import hop_by_hop

_REASON = f'Q.850;cause=41;text="{WORKER_LOST}"'


class Bereaved:
    def __init__(self, runtime: Runtime, sip: Transactions, calls: Calls, live: Live) -> None:
        self._sip, self._calls, self._live = sip, calls, live
        self._tokens = Tokens(runtime.master_key)
        self._roster = Roster(runtime, self._on_beat)
        self._serving = self._has_looked = False

    def serve(self) -> None:
        self._serving, self._has_looked = True, False
        self._roster.start()

    def stand_by(self) -> None:
        self._serving = False

    def close(self) -> None:
        self._roster.stop()

    def _on_beat(self, lost: list[str]) -> None:
        if not self._serving:
            return
        if lost:
            self._fail_transactions()
        # A predecessor's calls may be with a worker that we have never heard.
        if self._roster.is_complete and (lost or not self._has_looked):
            self._has_looked = self._calls.store.is_whole
            for call in [
                each for each in self._calls.store.open.values() if self._is_bereaved(each)
            ]:
                self._sip.counters["mrf_calls_lost"] += 1
                self._live.end(call, MRF_LOST, _REASON)

    def _is_lost(self, flow: Flow) -> bool:
        return flow.is_on_bus and name_at(flow) not in self._roster.workers

    def _is_bereaved(self, call: OpenCall) -> bool:
        """With an application server on its way, a call has several tokens."""
        routes = call.callee.routes if call.callee else []
        found = filter(None, (self._tokens.dialog_in([each], call.call_id) for each in routes))
        return any(self._is_lost(end.flow) for _, ends in found for end in (ends.near, ends.far))

    def _fail_transactions(self) -> None:
        """What waits for the worker is refused, and the phones that it was ringing stop."""
        for client in [each for each in self._sip.clients.values() if self._is_lost(each.flow)]:
            client.fail(430, WORKER_LOST)
        for server in [each for each in self._sip.servers.values() if self._is_lost(each.flow)]:
            if server.on_cancel and not server.answered:
                server.on_cancel(hop_by_hop(server.request, "CANCEL"))
