"""A response on its way back to the request's sender."""

from collections.abc import Callable

from reprise.gateways.edge.proxy import dialogs
from reprise.gateways.edge.proxy.machine.context import Leg, ResponseContext
from reprise.runtime.base.clock import now
from reprise.runtime.service import Runtime
from reprise.runtime.sip.transactions import Transactions
from reprise_contracts.bus.envelope import Party, the_other_way
from reprise_contracts.bus.tokens import Dialog, Tokens, record_route
from reprise_contracts.explain.parties import sms_in
from reprise_contracts.journal import Transaction
from reprise_contracts.sip import trust, views
from reprise_contracts.sip.message import Response


class Upstream:
    def __init__(self, runtime: Runtime, sip: Transactions) -> None:
        self._transports, self._domain = sip.transports, runtime.settings.domain
        self._tokens = Tokens(runtime.master_key)
        self.on_orphan_answer: Callable[[Response, Party], None] = lambda *_: None

    def prepare(self, context: ResponseContext, leg: Leg | None, response: Response) -> None:
        request, source = context.request, context.source
        if leg and leg.party and context.records and response.status < 300 and not leg.reentered:
            tag = dialogs.tag_in(response, "to")
            if not leg.route_back or leg.route_back[0] != tag:
                dialog = Dialog(source, leg.party, context.anchors, tag)
                leg.route_back = tag, self._route_for(dialog, request.call_id, request.uri)
            dialogs.record(response, request, leg.token, leg.route_back[1])
        dialogs.send_back(response, request, source, leg.party if leg else None, self._domain)

    def send_orphan(self, response: Response) -> None:
        """Its context went with a former life of this edge, and its token must do instead."""
        if found := dialogs.recorded_in(response, self._tokens):
            (position, theirs), routes = found, response.values("record-route")
            anchors, tag = the_other_way(theirs.anchors), dialogs.tag_in(response, "to")
            ours = Dialog(theirs.far, theirs.near, anchors, tag)
            routes[position] = self._route_for(ours, response.call_id)
            response.set("Record-Route", *routes)
            trust.take_in(response, trusted=ours.far.trusted)
            trust.send_out(response, trusted=ours.near.trusted)
            if ours.near.view:
                views.show(response, ours.near.view)
            if response.is_success:
                self.on_orphan_answer(response, ours.far)
            self._transports.send(ours.near.flow, bytes(response))

    def _route_for(self, dialog: Dialog, call_id: str, request_uri: str = "") -> str:
        """Our Record-Route value, for the near end of a dialog."""
        flow, token = dialog.near.flow, self._tokens.dialog(dialog, call_id)
        return record_route(token, self._transports.address(flow), flow.transport, request_uri)


def summary(context: ResponseContext, status: int, leg: Leg | None) -> Transaction:
    request = context.request
    return Transaction(
        context.id,
        context.edge,
        request.call_id,
        request.method,
        request.cseq[0],
        request.in_dialog,
        request.get("from"),
        request.uri,
        context.source,
        context.began_at,
        now(),
        status,
        tuple(context.trail),
        context.rang_at,
        leg.party if leg else None,
        context.emergency,
        own=context.own,
        to=request.get("to") if context.own and request.method == "MESSAGE" else "",
        sms=sms_in(request),
    )
