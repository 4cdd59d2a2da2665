"""The edge as a service: it listens, admits each new request, and gives it to a relay."""

import asyncio
from collections.abc import Mapping
from contextlib import suppress

from msgspec.structs import replace

from reprise.gateways.edge import dialogs
from reprise.gateways.edge.legs import Legs
from reprise.gateways.edge.relay import Relay
from reprise.gateways.edge.stamps import Stamps
from reprise.runtime.cache import Cache
from reprise.runtime.service import Runtime, Service
from reprise.runtime.settings import each, endpoint
from reprise.runtime.transactions import ServerTransaction, Transactions
from reprise_contracts.bus import subjects
from reprise_contracts.bus.envelope import Branch, Outcome, Party, Serving, ToEdge, Watch
from reprise_contracts.bus.legs import Originate, SendLeg
from reprise_contracts.bus.question import Done
from reprise_contracts.bus.tokens import Tokens
from reprise_contracts.sealing import derive, short_hash
from reprise_contracts.sip import admission, trust
from reprise_contracts.sip.errors import MalformedError
from reprise_contracts.sip.flow import Flow
from reprise_contracts.sip.headers import MAGIC_COOKIE, parse_via
from reprise_contracts.sip.message import Request, Response
from reprise_contracts.sip.transaction import local_tag
from reprise_contracts.sip.uri import parse_uri

_DRAIN_S = 5


class Edge(Service):
    service = "edge"
    needs_log = False

    def __init__(self, runtime: Runtime, name: str) -> None:
        super().__init__(runtime, name)
        self.sip = Transactions(name, self, self.settings.limits)
        self.legs = Legs(runtime, self.sip, self._on_orphan)
        self.stamps = Stamps(self.settings.limits.cache_entries)
        self.tokens = Tokens(runtime.master_key)
        self.relays: dict[str, Relay] = {}
        self.patience = int(self.settings.bus.patience * 1000)
        self.delay = 0.0  # of a decision, lately, in milliseconds
        self._originated: Cache[str, bool] = Cache(50_000)
        self._secret = derive(runtime.master_key, "branch")

    async def start(self) -> None:
        await self.runtime.bus.consume(subjects.edge(self.name), ToEdge, self._on_event)
        own = next(edge for edge in self.settings.edges if edge.name == self.name)
        for trunk, addresses in ((False, own.sip), (True, own.trunk)):
            for address in each(addresses):
                host, port = endpoint(address)
                await self.sip.transports.listen(
                    host, port, trunk=trunk, advertise=each(own.advertise)
                )
        await self.legs.serve()
        await self.runtime.bus.serve(Originate, self._on_originate, to=self.name)

    async def drain(self) -> None:
        """New work is left for our successor: phones and services repeat what gets no answer."""
        self.sip.takes = lambda request, flow: request.in_dialog or flow.transport != "udp"
        await self.runtime.bus.withdraw(SendLeg.subject)
        await self.runtime.bus.withdraw(Originate.subject)
        with suppress(TimeoutError):
            async with asyncio.timeout(_DRAIN_S):
                while self.relays or self.legs.unanswered:
                    await asyncio.sleep(0.02)
        self.sip.transports.close()

    def counters(self) -> Mapping[str, int]:
        return self.sip.counters

    def finished(self, relay: Relay) -> None:
        self.relays.pop(relay.id, None)

    def _on_event(self, event: ToEdge) -> None:
        if relay := self.relays.get(event.id):
            relay.on_outcome(event) if isinstance(event, Outcome) else relay.on_stalled(event)

    async def _on_originate(self, order: Originate) -> Done:
        if not self._originated.get(key := self._id(order.label)):
            self._originated.put(key, True)
            request, party = order.branch.request, order.branch.party
            relay = self.relays[key] = Relay(self, key, request.copy(), party, None)
            relay.watches = list(order.watches)
            relay.fork([Branch(request, replace(party, flow=self.stamps.latest_flow(party)))])
        return Done()

    def _on_orphan(self, response: Response) -> None:
        if found := dialogs.recorded_in(response, self.tokens):
            (position, dialog), routes = found, response.values("record-route")
            caller, transports = dialog.far, self.sip.transports
            address = transports.address(caller.flow)
            routes[position] = dialogs.route_for(
                caller, dialog.near, response.call_id, self.tokens, address
            )
            response.set("Record-Route", *routes)
            trust.from_untrusted(response)
            trust.to_untrusted(response)
            transports.send(caller.flow, bytes(response))

    def _id(self, text: str) -> str:
        """Derived, so that after a restart a retransmission goes on as a retransmission."""
        return short_hash(text, 10, self._secret)

    # What the transactions call

    def on_request(self, tx: ServerTransaction) -> None:
        request = tx.request
        if answer := self._answer_here(request, tx.flow):
            tx.respond(answer)
            return
        request.set("Max-Forwards", admission.hops_left(request) - 1)
        try:
            routed = request.in_dialog and dialogs.route(request, tx.flow, self.tokens, self.stamps)
        except dialogs.ForbiddenError as error:
            tx.respond(self.sip.refusal(request, 403, str(error)))
            return
        if request.method == "INVITE":
            tx.respond(request.reply(100))

        key = self._id(f"{tx.key} {tx.flow} {tx.flow.connection}")
        source = routed[0] if routed else Party(tx.flow)
        relay = self.relays[key] = Relay(self, key, request, source, tx)
        if not routed:
            relay.consult("pcscf")
            return
        branch = routed[1]
        # If the phone's connection has gone, its S-CSCF knows where it has registered since.
        if (far := branch.party).flow.connection:
            lost = Serving(far.name, device=far.device, path=self.tokens.path(far.flow))
            relay.watches.append(Watch("icscf", (430,), branch.request.copy(), lost))
        relay.fork([branch])

    def _answer_here(self, request: Request, flow: Flow) -> Response | None:
        if flow.trunk:
            return self.sip.refusal(request, 403, f"{flow.host} is not a peer of this network")
        if (
            request.method == "OPTIONS"
            and not request.in_dialog
            and not parse_uri(request.uri).user
        ):
            return request.reply(200, tag=local_tag(request))  # a keep-alive
        try:
            admission.admit(request)
        except MalformedError as error:
            refusal = self.sip.refusal(request, error.status, str(error))
            if error.status == 420:
                refusal.add("Unsupported", ", ".join(admission.unsupported(request)))
            return refusal
        return None

    def on_ack(self, request: Request, flow: Flow) -> None:
        routed = None
        if hops := admission.hops_left(request):
            request.set("Max-Forwards", hops - 1)
            with suppress(dialogs.ForbiddenError):
                routed = dialogs.route(request, flow, self.tokens, self.stamps)
        if routed:
            self.legs.send(self._id(request.first("via")), routed[1], "", lambda _: None)
        else:
            self.sip.counters["stray_acks"] += 1

    def on_stray(self, response: Response, flow: Flow) -> None:
        self.sip.counters["stray_responses"] += 1
        found = dialogs.recorded_in(response, self.tokens)
        if found and self.stamps.is_from(found[1].near, flow):
            leg = parse_via(response.pop("Via")).branch.removeprefix(MAGIC_COOKIE)
            self.legs.report(found[1].far.flow.edge, leg, response)

    def on_closed(self, flow: Flow) -> None:
        self.stamps.forget(flow)
