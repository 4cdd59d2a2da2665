"""A phone that registered by UDP sends a large request by TCP (RFC 3261 §18.1.1).

Others may share its IP address, so the connection proves nothing, and the request is challenged.
"""

from reprise.core.scscf.authentication import Authenticator, Proof
from reprise.core.scscf.users import ServedUser
from reprise.runtime.decisions import Decision, Forward, Reply
from reprise.runtime.engine import Hop
from reprise.runtime.service import Runtime
from reprise_contracts.bus.envelope import Party, Serving, Stamp
from reprise_contracts.bus.tokens import Tokens
from reprise_contracts.sip.flow import Flow


class Detours:
    def __init__(self, runtime: Runtime, authenticator: Authenticator) -> None:
        self._authenticator, self._tokens = authenticator, Tokens(runtime.master_key)

    async def prove(self, hop: Hop, user: ServedUser) -> Decision:
        """Once it is proven, the P-CSCF takes the request anew, as from the registered flow."""
        envelope, serving = hop.envelope, hop.serving
        if not (home := self._home_of(hop, user)):
            cause = f"nobody is registered from {envelope.source.flow}"
            return Reply(403, "caller_not_registered", cause)
        proof = await self._authenticator.authenticate(hop, serving)
        if not isinstance(proof, Proof):
            return proof
        hop.request.remove("Proxy-Authorization")
        envelope.source, envelope.stamp = Party(home), Stamp()
        envelope.serving = Serving(serving.name, originating=True)
        return Forward("pcscf", "proven", f"the connection is from the phone on {home}")

    def _home_of(self, hop: Hop, user: ServedUser) -> Flow | None:
        """The user's UDP flow from the same address. Of several, Contact or Via tells which."""
        came, request = hop.envelope.source.flow, hop.request
        homes = {
            flow: (binding.uri in request.get("contact"), flow.port == request.via.port)
            for binding in user.bindings(hop.now)
            if (flow := self._tokens.flow_in(binding.path))
            and flow.is_plain_udp
            and (flow.edge, flow.host) == (came.edge, came.host)
        }
        return max(homes, key=homes.__getitem__, default=None)
