"""The I-CSCF (TS 24.229 §5.3). It stands before the S-CSCF on every path, the originating too."""

from collections.abc import Iterable
from functools import partial

from msgspec.structs import astuple, replace

from reprise.core.icscf import breakout, contacts, course, enum, ringing, trunk
from reprise.core.icscf.failures import Failures
from reprise.core.icscf.selection import choose
from reprise.ims import destinations, presentation
from reprise.ims.destinations import Destination
from reprise.runtime.base.clock import now
from reprise.runtime.decisions import Decision, Forward, Reply
from reprise.runtime.engine import Function, Hop
from reprise.runtime.service import Answers, Runtime
from reprise_contracts.bus.cx import THE_HSS, Lir, Location, Result, Uar
from reprise_contracts.bus.envelope import Dialler, Serving
from reprise_contracts.bus.mrf import MRF
from reprise_contracts.bus.routes import Plot
from reprise_contracts.bus.tokens import Tokens
from reprise_contracts.dialling import names_dialled
from reprise_contracts.identity import is_home, is_number, name_in
from reprise_contracts.sip import alternative
from reprise_contracts.sip.authorization import credentials_in
from reprise_contracts.sip.contacts import is_emergency
from reprise_contracts.sip.gruu import Gruus
from reprise_contracts.sip.message import Response
from reprise_contracts.sip.replaces import replaced_by
from reprise_contracts.sip.uri import Uri, parse_uri


class Icscf(Function):
    service = "icscf"

    def __init__(self, runtime: Runtime, name: str) -> None:
        super().__init__(runtime, name)
        self._failures = Failures(runtime)
        self._tokens, self._gruus = Tokens(runtime.master_key), Gruus(runtime.master_key)

    async def start(self) -> None:
        await super().start()
        self._failures.look(now())

    def answers(self) -> Answers:
        return {Plot: partial(course.plot, self.runtime)}

    def watched(self) -> Iterable[str]:
        return [scscf.name for scscf in self.settings.scscf]

    async def on_request(self, hop: Hop) -> Decision:
        entering = hop.envelope.source.flow.trunk and not hop.envelope.trail
        if entering and (refusal := trunk.admit(hop, self.runtime, self._tokens)):
            return refusal
        if hop.request.method == "REGISTER":
            return await self._register(hop)
        if entering and not hop.envelope.source.trusted:
            await trunk.unmask(hop, hop.settings)
        if replaced_by(hop.request):
            await contacts.readdress(hop, self.runtime)
        if serving := hop.envelope.serving:
            return await self._known_party(hop, serving)
        return await self._callee(hop, entering=entering)

    async def on_response(self, hop: Hop, response: Response) -> Decision:
        """A peer or a group has failed, or a request in a dialog has found its flow gone."""
        if serving := hop.envelope.serving:
            return await self._known_party(hop, serving)
        if ringing.has_ended(hop):
            return ringing.overflow(hop, response) or await self._callee(hop)
        hop.note("skip", "peer_failed", f"the peer gave {response.status}")
        return breakout.send_to_next(hop)

    async def _register(self, hop: Hop) -> Decision:
        to, domain = hop.request.to.uri, hop.settings.domain
        if not (name := name_in(to)):
            return Reply(400, "malformed", "To must name a user, in a sip or tel URI")
        sos = is_emergency(hop.request)
        call_anyway = alternative.emergency("call with no registration", "anonymous-emergencycall")
        advice = call_anyway if sos else None
        if not is_home(to, domain):
            return Reply(
                403, "wrong_domain", f"this network is {domain}, not {to.host}", body=advice
            )
        impi = credentials_in(hop.request, domain).get("username", "")
        location = await hop.ask(THE_HSS, Uar(name, impi, emergency=sos))
        match location.result:
            case Result.SUCCESS:
                return self._to_scscf(hop, Serving(name), location)
            case Result.IDENTITIES_DONT_MATCH:
                return Reply(403, "wrong_username", f"the username does not belong to {name}")
            case Result.AUTHORIZATION_REJECTED:
                cause = f"{name} has no usable public identity; give the SIM a number"
                return Reply(403, "no_public_identity", cause)
        return Reply(403, "unknown_user", f"there is no subscriber {name}", body=advice)

    async def _known_party(self, hop: Hop, serving: Serving) -> Decision:
        """The caller, a user whose filter criteria are under way, or the far end of a dialog."""
        begins = serving.originating and not serving.done and hop.request.method == "INVITE"
        callee = name_in(parse_uri(hop.request.uri)) if begins else ""
        location = await hop.ask(THE_HSS, Lir(serving.name, serving.originating, along=callee))
        hop.envelope.callee = (callee, location.along) if location.along else None
        if location.result is not Result.SUCCESS and serving.unproven:
            flow = hop.envelope.source.flow
            return Reply(403, "caller_not_registered", f"nobody is registered from {flow}")
        if location.result is not Result.SUCCESS:
            status = 403 if serving.originating else 404
            return Reply(status, "unknown_user", f"{serving.name} is no longer a subscriber")
        return self._to_scscf(hop, serving, location)

    async def _callee(self, hop: Hop, *, entering: bool = False) -> Decision:
        settings, uri = hop.settings, parse_uri(hop.request.uri)
        if "gr" in uri.params:
            hop.request.uri = str(uri := self._gruus.opened(uri))
        flow = hop.envelope.source.flow  # the MRF is trusted, but dials what a user tells it to
        transfer_number = flow.trunk and not flow.is_on_bus and settings.emergency.transfer_number
        if transfer_number and transfer_number in names_dialled(uri, settings.country):
            if hop.envelope.source.trusted and hop.request.method == "INVITE":
                return Forward("eatf", "handover")
            return Reply(403, "untrusted_handover", "only a trusted peer may ask for a handover")
        look_up, may_leave = partial(self._locate, hop), hop.envelope.may_leave
        dialler, hop.envelope.dialler = hop.envelope.dialler, None
        dial_class = dialler.dial_class if dialler else None
        to = await destinations.resolve(
            settings, uri, look_up, may_leave=may_leave, dial_class=dial_class
        )
        if to.ruling:
            outcome = "refused" if to.refusal else "applied"
            self.runtime.bus.counters[f"dial_rules {to.ruling.rule} {outcome}"] += 1
            if to.refusal:
                return Reply(403, "refused_by_rule", to.refusal)
            hop.note("mark", "dial_rule", to.ruling.detail)
            hop.request.uri = str(uri := destinations.redialled(uri, to.ruling, settings.domain))
        if entering and not to.is_ours and trunk.catch(hop, to.name):
            return await self._callee(hop)
        if to.claim:
            return Forward(MRF, "for_the_mrf", f"{to.name} is {to.claim.what}")
        if to.group:
            return ringing.ring(hop, to.group)
        if to.subscriber:
            hop.envelope.may_leave = False
            return self._to_scscf(hop, Serving(to.name), to.subscriber)
        if to.leaves and (decision := await self._to_peers(hop, to, dialler)):
            return decision
        for_us = not (may_leave and to.by_domain)  # a peer may know us by any name in the DNS
        if hop.request.method == "OPTIONS" and for_us and _is_a_ping(uri, settings.domain):
            return Reply(200, "alive")
        if to.by_domain:
            return Reply(404, "no_route", f"there is no route to {uri.host}")
        if not to.name:
            return Reply(404, "unknown_callee", "the Request-URI names no user or number")
        return Reply(404, "unknown_callee", f"there is no subscriber {to.name}")

    async def _to_peers(
        self, hop: Hop, to: Destination[Location], dialler: Dialler | None
    ) -> Decision | None:
        pointed, said = await enum.ask(self.runtime, to.name) if to.in_enum else ([], "")
        if said:
            hop.note("ask ENUM", "enum" if pointed else "no_enum", said, began_at=hop.now)
        if not (ways := breakout.ways_to(to, pointed)):
            return None
        if dialler and dialler.forwarder and any(peer.caller_id for peer in hop.settings.peer):
            presentation.name_forwarder(hop.request, dialler.forwarder)
        return breakout.send(hop, ways, "" if to.by_domain else to.name)

    async def _locate(self, hop: Hop, name: str) -> Location | None:
        found, hop.envelope.callee = hop.envelope.callee, None
        if not found or found[0] != name:
            return await destinations.locate(hop, name)
        location = Location(Result.SUCCESS, *astuple(found[1]))
        hop.note("ask LIR", *location.told(name), began_at=hop.now)
        return location

    def _to_scscf(self, hop: Hop, serving: Serving, location: Location) -> Decision:
        self._failures.look(hop.now)
        decision = choose(location, hop.settings, self.runtime.presence.is_up)
        if isinstance(decision, Forward):
            if marked := self._failures.is_marked(decision.to, hop.now):
                hop.note("mark", "acknowledgement_timer", f"{decision.to} has failed lately")
            hop.envelope.serving = replace(
                serving,
                scscf=decision.to,
                user=location.user,
                assigned=location.scscf,
                epoch=location.epoch,
                version=location.version,
                restore=marked or location.scscf not in ("", decision.to),
            )
        return decision


def _is_a_ping(uri: Uri, domain: str) -> bool:
    """Peers put any word before our address. At our domain, a word stands for a user."""
    name = name_in(uri)
    return name == "ping" or (not is_number(name) and uri.host.rstrip(".") != domain)
