"""Outgoing barring: whom a user may call, or forward calls to."""

from functools import partial

from reprise.apps.mmtel import rules
from reprise.ims import destinations
from reprise.ims.destinations import Destination
from reprise.runtime.application import profile_of
from reprise.runtime.decisions import Reply
from reprise.runtime.engine import Hop
from reprise_contracts.bus.cx import Location
from reprise_contracts.numbering import is_national
from reprise_contracts.simservs.matching import barring
from reprise_contracts.sip.uri import Uri


class Barring:
    async def resolve(self, hop: Hop, uri: Uri) -> Destination[Location]:
        return await destinations.resolve(hop.settings, uri, partial(destinations.locate, hop))

    async def forwarding_target(self, hop: Hop, dialled: Uri) -> str | Reply:
        to = destinations.forwarding_target(
            await self.resolve(hop, dialled), dialled, profile_of(hop)
        )
        if not isinstance(to, str):
            return Reply(404, "bad_forwarding_target", f"calls cannot be forwarded: {to.text}")
        return await self.refusal(hop, dialled) or to

    async def refusal(self, hop: Hop, uri: Uri) -> Reply | None:
        allowed, own = profile_of(hop).outgoing, rules.services_of(hop)
        if allowed == "all" and not (own and own.outgoing.in_force):
            return None
        to = await self.resolve(hop, uri)
        is_home = to.is_ours or is_national(to.name, hop.settings.country)
        if own and (
            rule := barring(own.outgoing, rules.of_callee(hop, uri, international=not is_home))
        ):
            return Reply(
                603, "outgoing_barred", f"the rule {rule.id} of {hop.serving.name} bars it"
            )
        if allowed == "all":
            return None
        national = allowed == "national" and is_home
        if allowed != "none" and (to.is_ours or national):
            return None
        may = "no" if allowed == "none" else f"only {allowed}"
        return Reply(603, "outgoing_barred", f"{hop.serving.name} may make {may} calls")
