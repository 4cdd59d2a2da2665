"""The edge as a service: it listens, admits each new request, and gives it to a relay."""

import asyncio
from collections.abc import Mapping
from contextlib import suppress
from functools import partial

from msgspec.structs import replace

from reprise.gateways.edge.access.ipsec.agreement import Agreement
from reprise.gateways.edge.access.registrations import Stamps
from reprise.gateways.edge.admission.connections import Connections
from reprise.gateways.edge.admission.line import Line
from reprise.gateways.edge.admission.overload import Overload
from reprise.gateways.edge.admission.sources import Sources
from reprise.gateways.edge.emergency import Emergencies
from reprise.gateways.edge.journal import Journal
from reprise.gateways.edge.peering.peers import Neighbours
from reprise.gateways.edge.proxy import anchors, dialogs, strict
from reprise.gateways.edge.proxy.legs import Legs
from reprise.gateways.edge.proxy.relay import Relay
from reprise.gateways.edge.traffic import Traffic
from reprise.ims import peers, psaps
from reprise.runtime.base.cache import Cache
from reprise.runtime.base.clock import now
from reprise.runtime.service import Runtime, Service
from reprise.runtime.settings import each, endpoint
from reprise.runtime.sip.certificates import Certificates
from reprise.runtime.sip.transactions import ServerTransaction, Transactions
from reprise_contracts.bus import subjects
from reprise_contracts.bus.anchors import Passing
from reprise_contracts.bus.envelope import Anchor, Branch, Party, Serving, ToEdge, Watch
from reprise_contracts.bus.legs import Originate, SendLeg
from reprise_contracts.bus.question import Done
from reprise_contracts.bus.tokens import Dialog, Tokens, record_route, route_uri
from reprise_contracts.journal import Transaction
from reprise_contracts.sealing import derive, short_hash
from reprise_contracts.sip import admission, alternative, trust
from reprise_contracts.sip.errors import MalformedError
from reprise_contracts.sip.flow import Flow
from reprise_contracts.sip.headers import MAGIC_COOKIE, parse_address, parse_via
from reprise_contracts.sip.message import Request, Response
from reprise_contracts.sip.transaction import local_tag
from reprise_contracts.sip.uri import parse_uri
from reprise_contracts.sms import carried, rp

_DRAIN_S = 5
_WHY = {
    380: "no_psap",
    403: "not_admitted",
    415: "not_a_text",
    420: "unsupported",
    482: "looped",
    483: "too_many_hops",
    494: "no_agreement",
    503: "overloaded",
}


class Edge(Service):
    service = "edge"
    needs_log = False

    def __init__(self, runtime: Runtime, name: str) -> None:
        super().__init__(runtime, name)
        self.sip = Transactions(name, self, self.settings.limits)
        self.neighbours = Neighbours(self.settings, name)
        self.legs = Legs(runtime, self.sip, self.neighbours, self._on_orphan)
        self.stamps = Stamps(self.settings.limits.cache_entries)
        self.emergencies = Emergencies(runtime, self.stamps)
        self.line = Line(self.sip.wheel)
        self.sip.mends = self.emergencies.mend
        self.journal = Journal(runtime, self.sip) if self.settings.journal.max_megabytes else None
        if self.journal:
            self.sip.transports.tap = self.journal.packet
        self.ipsec = Agreement(runtime, self.sip)
        self.traffic = Traffic(self.settings)
        self.tokens = Tokens(runtime.master_key)
        self.relays: dict[str, Relay] = {}
        self.patience = int(self.settings.bus.patience * 1000)
        self.overload = Overload(self.settings, self.emergencies, self.tokens, self.stamps)
        self.sources = Sources(self)
        self.sip.transports.screen = self.sources.screen
        self.connections = self.sip.transports.doorkeeper = Connections(self)
        self._originated: Cache[str, bool] = Cache(50_000)
        self._secret = derive(runtime.master_key, "branch")

    async def open(self) -> None:
        own = next(edge for edge in self.settings.edges if edge.name == self.name)
        transports, public = self.sip.transports, each(own.advertise)
        await self.neighbours.open()
        for trunk, addresses in ((False, own.sip), (True, own.trunk)):
            for host, port in map(endpoint, each(addresses)):
                await transports.listen(host, port, trunk=trunk, advertise=public)
        if own.tls or own.trunk_tls:
            ours = Certificates(self.settings.tls)
            for trunk, addresses in ((False, own.tls), (True, own.trunk_tls)):
                for host, port in map(endpoint, each(addresses)):
                    await transports.listen_tls(host, port, ours, trunk=trunk, advertise=public)
        await self.ipsec.open(endpoint(address)[0] for address in each(own.sip))

    async def start(self) -> None:
        await self.runtime.bus.consume(subjects.edge(self.name), ToEdge, self._on_event)
        await self.legs.serve()
        await self.runtime.bus.serve(Originate, self._on_originate, to=self.name)

    async def drain(self) -> None:
        """New work is left for our successor: phones and services repeat what gets no answer."""
        self.sip.takes = lambda request, flow: bool(
            request.in_dialog or flow.transport != "udp" or self.emergencies.service_of(request)
        )
        await self.runtime.bus.withdraw(SendLeg.subject)
        await self.runtime.bus.withdraw(Originate.subject)
        with suppress(TimeoutError):
            async with asyncio.timeout(_DRAIN_S):
                while self.relays or self.legs.unanswered:
                    await asyncio.sleep(0.02)
        if self.journal:  # while the ports still have their addresses
            self.journal.flush()
        self.sip.transports.close()
        await self.neighbours.close()

    def counters(self) -> Mapping[str, int]:
        return {
            **self.traffic.counters,
            **self.sip.counters,
            "unanswered_requests": len(self.relays),
            "transactions": len(self.sip.servers) + len(self.sip.clients),
        }

    def finished(self, transaction: Transaction) -> None:
        self.relays.pop(transaction.id, None)
        self.connections.finished(transaction)
        self.traffic.count(transaction)
        if self.journal:
            self.journal.transaction(transaction)

    def _on_event(self, event: ToEdge) -> None:
        if relay := self.relays.get(event.id):
            relay.on_event(event)

    async def _on_originate(self, order: Originate) -> Done:
        self.originate(order)
        return Done()

    def originate(self, order: Originate) -> None:
        if order.branch.request.method == "ACK":
            self._acknowledge(order.branch)
        elif not self._originated.get(key := self._id(order.label)):
            self._originated.put(key, True)
            request, party = order.branch.request, order.branch.party
            relay = self.relays[key] = Relay(self, key, request.copy(), party, None)
            relay.watches, relay.anchors = list(order.watches), order.anchors
            if order.emergency:
                relay.consult("pcscf", order.emergency)
            else:
                flow = party.flow if order.current else self.stamps.latest_flow(party)
                relay.send([Branch(request, replace(party, flow=flow))])

    def route_for(self, dialog: Dialog, call_id: str, request_uri: str = "") -> str:
        """Our Record-Route value, for the near end of a dialog."""
        flow, token = dialog.near.flow, self.tokens.dialog(dialog, call_id)
        return record_route(token, self.sip.transports.address(flow), flow.transport, request_uri)

    def _on_orphan(self, response: Response) -> None:
        if found := dialogs.recorded_in(response, self.tokens):
            (position, theirs), routes = found, response.values("record-route")
            ours = Dialog(theirs.far, theirs.near, theirs.anchors, dialogs.tag_in(response, "to"))
            routes[position] = self.route_for(ours, response.call_id)
            response.set("Record-Route", *routes)
            trust.take_in(response, trusted=ours.far.trusted)
            trust.send_out(response, trusted=ours.near.trusted)
            self.sip.transports.send(ours.near.flow, bytes(response))

    def _id(self, text: str) -> str:
        """Derived, so that after a restart a retransmission goes on as a retransmission."""
        return short_hash(text, 10, self._secret)

    # What the transactions call

    def on_request(self, tx: ServerTransaction) -> None:
        request, flow = tx.request, self.stamps.registered_flow(tx.flow, tx.request)
        strict.undo(request, self.tokens)
        relay = Relay(
            self, self._id(f"{tx.key} {flow} {flow.connection}"), request, Party(flow), tx
        )
        service, rank = self.emergencies.service_of(request), self.sources.rank
        if request is self.sources.unwelcome:
            cause = self.sources.complaint(tx.flow, emergency=bool(service))
            refusal = self._refusal(request, flow, MalformedError(cause, 503))
            relay.turn_away(refusal, "past_its_share" if service else "too_many_requests", cause)
            tx.stop_repeating()
            return
        try:
            relay.source = self._source_of(request, flow)
            if admission.is_keep_alive(request):
                tx.respond(request.reply(200, tag=local_tag(request)))
                return
            if not service and not request.in_dialog:
                self._make_room(tx, relay.source)
            if not service:
                self.ipsec.admit(request, tx.flow)
            self._admit(request, service)
            relay.texted = self._admit_text(request)
            routed = request.in_dialog and dialogs.route(request, flow, self.tokens, self.stamps)
        except MalformedError as error:
            relay.turn_away(
                self._refusal(request, flow, error),
                _WHY.get(error.status, "malformed"),
                str(error),
                service,
            )
            if error.status == 503:  # it has had no 100, so its own repeat fetches a lost one
                tx.stop_repeating()
            return
        if request.method == "INVITE":
            tx.respond(request.reply(100))

        self.relays[relay.id] = relay
        if tx.flow.connection:
            self.connections.began(relay.id, tx.flow)
        if routed:
            self._send_on(relay, *routed)
        elif service:
            self.line.join(relay.id, rank, partial(relay.consult, "pcscf", service))
        else:
            relay.consult("icscf" if flow.trunk else "pcscf")

    def _send_on(
        self, relay: Relay, source: Party, branch: Branch, held_by: tuple[Anchor, ...]
    ) -> None:
        """Within a dialog."""
        relay.source, relay.anchors = source, held_by
        if (far := branch.party).flow.connection and not far.flow.trunk:
            # If the phone's connection has gone, its S-CSCF knows where it has registered since.
            lost = Serving(far.name, device=far.device, path=self.tokens.path(far.flow))
            relay.watches.append(Watch("icscf", (430,), branch.request.copy(), lost))
        if relay.anchors:
            self.runtime.bus.tasks.spawn(relay.send_anchored(self._reconnected(branch)))
        else:
            relay.send([self._reconnected(branch)])

    def _make_room(self, tx: ServerTransaction, source: Party) -> None:
        waited, held = self.sip.transports.waited(tx.flow), len(self.sip.servers)
        if cause := self.overload.cause(tx.request, source, waited, held):
            raise MalformedError(cause, 503)
        if tx.flow.connection and (cause := self.connections.no_room(tx.request, tx.flow)):
            raise MalformedError(cause, 503)

    def _source_of(self, request: Request, flow: Flow) -> Party:
        if not flow.trunk:
            return Party(flow)
        if peer := self.neighbours.sender_on(flow):
            return peer
        # Anybody else must be an application server, with a token that it was given.
        routes, server = request.values("route"), Party(flow)
        if place := self.tokens.place_in(routes):
            cause = peers.why_not_theirs(self.settings, place, server, now())
        elif request.in_dialog and self.tokens.dialog_in(routes, request.call_id):
            cause = ""  # routing it shows whose dialog it is
        else:
            cause = self.neighbours.why_unknown(flow)
        if cause:
            raise MalformedError(cause, 403)
        return server

    def _reconnected(self, branch: Branch) -> Branch:
        request, party, flow = branch.request, branch.party, branch.party.flow
        ours = flow.trunk and flow.edge == self.name
        if flow.is_unresolved or (ours and not self.sip.transports.open_flow(flow)):
            with suppress(MalformedError):
                route = request.first("route")
                next_hop = parse_address(route).uri if route else parse_uri(request.uri)
                party = replace(party, flow=self.neighbours.way_back(flow, next_hop))
        return Branch(request, party)

    def _admit(self, request: Request, emergency: str) -> None:
        if emergency and not self.settings.psap:
            raise MalformedError(psaps.NO_PSAP, 380)
        if emergency and self.emergencies.has_looped(request, emergency):
            raise MalformedError("the way to the PSAP has led back to this network", 482)
        if not emergency:
            admission.admit(request)
            if request.body and request.content_type.startswith("multipart/"):
                limits = self.settings.limits
                admission.limit_parts(request, limits.body_parts, limits.body_depth)
        request.set("Max-Forwards", admission.hops_left(request) - 1)

    def _admit_text(self, request: Request) -> str:
        """The emergency service that it is for, if any."""
        service = self.emergencies.service_texted(request)
        if service and request.content_type != rp.CONTENT_TYPE:
            if cause := carried.why_unreadable(request):
                raise MalformedError(cause, 415)
            request.set("Content-Type", request.get("content-type") or carried.PLAIN)
        return service

    def _refusal(self, request: Request, flow: Flow, error: MalformedError) -> Response:
        response = self.sip.refusal(request, error.status, str(error))
        if error.status == 415:
            response.add("Accept", carried.ACCEPT)
        elif error.status == 420:
            response.add("Unsupported", ", ".join(admission.unsupported(request)))
        elif error.status == 503:
            response.add("Retry-After", self.overload.retry_after(request))
        elif error.status == 380:
            # A handset dials again as an emergency only if this names the service and its Path.
            token, address = self.tokens.path(flow), self.sip.transports.address(flow)
            response.add("Contact", f"<urn:service:{self.emergencies.service_of(request)}>")
            response.add("P-Asserted-Identity", route_uri(token, address, flow.transport, ";ob"))
            response.set_body(*alternative.emergency(str(error)))
        return response

    def on_ack(self, request: Request, flow: Flow) -> None:
        routed, flow = None, self.stamps.registered_flow(flow, request)
        strict.undo(request, self.tokens)
        if hops := admission.hops_left(request):
            request.set("Max-Forwards", hops - 1)
            with suppress(MalformedError):
                routed = dialogs.route(request, flow, self.tokens, self.stamps)
        if not routed:
            self.sip.counters["stray_acks"] += 1
        elif routed[2]:
            self.runtime.bus.tasks.spawn(self._acknowledge_anchored(*routed))
        else:
            self._acknowledge(routed[1], relayed=True)

    async def _acknowledge_anchored(
        self, sender: Party, branch: Branch, held_by: tuple[Anchor, ...]
    ) -> None:
        ack = branch.request
        passing = Passing(self._id(ack.first("via")), now(), held_by, ack, sender, branch.party)
        passage = await anchors.show(self.runtime, passing, [])
        if not passage.absorb:
            self._acknowledge(anchors.onward(branch, passage), relayed=True)

    def _acknowledge(self, branch: Branch, *, relayed: bool = False) -> None:
        ack, branch = branch.request, self._reconnected(branch)
        if relayed:
            strict.prepare(ack)
        # An ACK may pass here several times, by way of servers, and needs a branch for each.
        leg = self._id(" ".join(map(ack.get, ("call-id", "to", "cseq", "max-forwards"))))
        self.legs.send(leg, branch, "", lambda _: None)

    def on_stray(self, response: Response, flow: Flow) -> None:
        self.sip.counters["stray_responses"] += 1
        found = dialogs.recorded_in(response, self.tokens)
        if found and self.stamps.is_from(found[1].near, flow):
            leg = parse_via(response.pop("Via")).branch.removeprefix(MAGIC_COOKIE)
            self.legs.report(found[1].far.flow.edge, leg, response)

    def on_closed(self, flow: Flow) -> None:
        self.stamps.forget(flow)
