"""The S-CSCF as a service. Many workers may go by one name."""

from reprise.core.scscf import routing
from reprise.core.scscf.reg_event import RegEvent
from reprise.core.scscf.registrar import Registrar
from reprise.core.scscf.users import User, Users
from reprise.runtime.decisions import Decision, Pass, Reply
from reprise.runtime.engine import Function, Hop
from reprise.runtime.service import Answers, Runtime, Wakes
from reprise_contracts.bus.cx import Rtr
from reprise_contracts.bus.envelope import Serving
from reprise_contracts.bus.question import Done
from reprise_contracts.log.watchers import WATCHERS
from reprise_contracts.sip.message import Response
from reprise_contracts.sip.reginfo import is_reg_subscription


class Scscf(Function):
    service = "scscf"

    def __init__(self, runtime: Runtime, name: str) -> None:
        super().__init__(runtime, name)
        self._users = Users(runtime, name)
        self._registrar = Registrar(runtime, name, self._users)
        self._reg_event = RegEvent(runtime, name, self._users)

    def answers(self) -> Answers:
        return {Rtr: self.on_rtr}

    def wakes(self) -> Wakes:
        return [(WATCHERS, self._reg_event.notify)]

    async def on_request(self, hop: Hop) -> Decision:
        serving = _served(hop)
        if hop.request.method == "REGISTER":
            decision = await self._registrar.register(hop, serving)
            if isinstance(decision, Reply) and decision.status == 200:
                self._reg_event.notify_beside(serving.user, hop.envelope.id)
            return decision

        user = await self._users.fetch(hop, serving)
        if not isinstance(user, User):
            return user
        if not serving.originating:
            return routing.terminate(hop, serving, user, self.settings.domain)
        if not (sender := routing.sender(hop, serving, user)):
            return Reply(
                403, "caller_not_registered", f"{serving.name} is not registered on this flow"
            )
        if is_reg_subscription(hop.request):
            return await self._reg_event.subscribe(hop, serving, user, sender)
        return routing.originate(hop, serving, user, self.settings.domain)

    async def on_response(self, hop: Hop, response: Response) -> Decision:
        """A phone has refused a NOTIFY."""
        await self._reg_event.on_refused(hop.request, _served(hop).user)
        return Pass(response, "unsubscribed")

    async def on_rtr(self, rtr: Rtr) -> Done:
        await self._reg_event.notify(rtr.user)
        return Done()


def _served(hop: Hop) -> Serving:
    assert hop.envelope.serving, "the I-CSCF names the served user"
    return hop.envelope.serving
