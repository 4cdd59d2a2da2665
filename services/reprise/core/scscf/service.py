"""The S-CSCF as a service. Many workers may go by one name."""

from reprise.core.scscf import routing
from reprise.core.scscf.registrar import Registrar
from reprise.core.scscf.users import User, Users
from reprise.runtime.decisions import Decision
from reprise.runtime.engine import Function, Hop
from reprise.runtime.service import Runtime


class Scscf(Function):
    service = "scscf"

    def __init__(self, runtime: Runtime, name: str) -> None:
        super().__init__(runtime, name)
        self._users = Users(name, self.settings.limits.cache_entries)
        self._registrar = Registrar(runtime, name, self._users)

    async def on_request(self, hop: Hop) -> Decision:
        serving = hop.envelope.serving
        assert serving, "the I-CSCF names the served user"
        if hop.request.method == "REGISTER":
            return await self._registrar.register(hop, serving)
        user = await self._users.fetch(hop, serving)
        if not isinstance(user, User):
            return user
        route = routing.originate if serving.originating else routing.terminate
        return route(hop, serving, user, self.settings.domain)
