"""The S-CSCF as a service. Many workers may go by one name."""

from collections.abc import Iterable

from msgspec.structs import replace

from reprise.core.scscf import routing
from reprise.core.scscf.chain import Chain
from reprise.core.scscf.detours import Detours
from reprise.core.scscf.reg_event import RegEvent
from reprise.core.scscf.registrar import Registrar
from reprise.core.scscf.third_party import ThirdParty
from reprise.core.scscf.transfers import Transfers
from reprise.core.scscf.users import ServedUser, Users
from reprise.ims import subscriptions
from reprise.ims.filters import FilterSets
from reprise.runtime.application import host_small_servers
from reprise.runtime.catalogue import APPLICATIONS
from reprise.runtime.decisions import Decision, Forward, Pass, Reply
from reprise.runtime.engine import Function, Hop
from reprise.runtime.service import Answers, Runtime, Wakes
from reprise_contracts.bus.cx import THE_HSS, Assignment, Rtr, Sar
from reprise_contracts.bus.question import Done
from reprise_contracts.bus.tokens import Tokens
from reprise_contracts.log.watchers import WATCHERS
from reprise_contracts.profile.criteria import RegistrationType
from reprise_contracts.sip.gruu import Gruus
from reprise_contracts.sip.message import Response
from reprise_contracts.sip.reginfo import is_reg_subscription
from reprise_contracts.sip.replaces import replaced_by


class Scscf(Function):
    service = "scscf"
    beats = True

    def __init__(self, runtime: Runtime, name: str) -> None:
        super().__init__(runtime, name)
        sets = FilterSets.following(runtime)
        self._users = Users(runtime, name)
        self._chain = Chain(runtime, sets)
        self._third_party = ThirdParty(runtime, name, sets)
        self._transfers = Transfers(runtime, self._users)
        self._registrar = Registrar(runtime, name, self._users, self._third_party, self._transfers)
        self._detours = Detours(runtime, self._registrar.authenticator)
        self._gruus, self._tokens = Gruus(runtime.master_key), Tokens(runtime.master_key)
        self._reg_event = RegEvent(runtime, name, self._users)

    def answers(self) -> Answers:
        return {Rtr: self.on_rtr}

    def wakes(self) -> Wakes:
        return [(WATCHERS, self._reg_event.notify)]

    def watched(self) -> Iterable[str]:
        return APPLICATIONS

    async def start(self) -> None:
        host_small_servers(self.runtime)
        await super().start()

    async def on_request(self, hop: Hop) -> Decision:
        serving = hop.serving
        if hop.request.method == "REGISTER":
            decision = await self._registrar.register(hop, serving)
            # The subscriptions of a user who was not registered have ended with the registration.
            if isinstance(decision, Reply) and decision.status == 200 and serving.assigned:
                self._reg_event.notify_beside(serving.user, hop.envelope.id)
            return decision

        user = await self._users.fetch(hop, serving)
        if not isinstance(user, ServedUser):
            return user
        # The user is ours from here on, so a return from an application server restores nothing.
        assigned = self.name if user.bindings(hop.now) else ""
        hop.envelope.serving = replace(serving, assigned=assigned, profile=None)
        if serving.unproven:
            return await self._detours.prove(hop, user)
        if not (serving.originating or serving.done) and (dialog := replaced_by(hop.request)):
            device = await self._transfers.device_with(hop, user, dialog)
            hop.envelope.serving = replace(hop.serving, device=device)
        if serving.originating and not serving.done:
            sender = routing.sender(hop, user, self._tokens)
            if serving.path and not sender:
                cause = f"{serving.name} is not registered on this flow"
                return Reply(403, "caller_not_registered", cause)
            if sender and is_reg_subscription(hop.request):
                return await self._reg_event.subscribe(hop, serving, user, sender)
            if sender and subscriptions.is_for_a_mailbox(hop):
                hop.envelope.source = replace(hop.envelope.source, device=sender.device)
                hop.envelope.serving = replace(hop.serving, profile=user.profile)
                return Forward("mmtel", "message_waiting")
            routing.assert_caller(hop, user, hop.settings.domain)
        return routing.route(hop, user, self._chain, self._gruus, hop.settings.domain, self._tokens)

    async def on_response(self, hop: Hop, response: Response) -> Decision:
        """An application server has failed, or a phone has refused our NOTIFY."""
        if hop.envelope.note:
            return self._chain.on_failure(hop, response)
        if hop.request.method == "REGISTER":
            await hop.ask(
                THE_HSS, Sar(hop.serving.user, self.name, Assignment.ADMINISTRATIVE_DEREGISTRATION)
            )
            return Pass(
                response, "server_failed", f"{hop.request.uri} must know every registration"
            )
        await self._reg_event.on_refused(hop.request, hop.serving.user)
        return Pass(response, "unsubscribed")

    async def on_rtr(self, rtr: Rtr) -> Done:
        if rtr.ended:
            self._third_party.tell(rtr.ended, RegistrationType.REMOVAL, 0, rtr.version)
        await self._reg_event.notify(rtr.user)
        return Done()
