"""Outgoing barring: whom a user may call, or forward calls to."""

from functools import partial

from reprise.ims import destinations
from reprise.ims.destinations import Destination
from reprise.runtime.application import profile_of
from reprise.runtime.decisions import Reply
from reprise.runtime.engine import Hop
from reprise_contracts.bus.cx import Location
from reprise_contracts.numbering import is_national
from reprise_contracts.sip.uri import Uri


class Barring:
    async def resolve(self, hop: Hop, uri: Uri) -> Destination[Location]:
        return await destinations.resolve(hop.settings, uri, partial(destinations.locate, hop))

    async def refusal(self, hop: Hop, uri: Uri) -> Reply | None:
        if (allowed := profile_of(hop).outgoing) == "all":
            return None
        to = await self.resolve(hop, uri)
        national = allowed == "national" and is_national(to.name, hop.settings.country)
        if allowed != "none" and (to.subscriber or national):
            return None
        may = "no" if allowed == "none" else f"only {allowed}"
        return Reply(603, "outgoing_barred", f"{hop.serving.name} may make {may} calls")
