"""An attended transfer is addressed to a phone's Contact. From here on it is to that user."""

from functools import partial

from reprise.ims import destinations
from reprise.runtime.engine import Hop
from reprise.runtime.service import Runtime
from reprise_contracts.identity import sip_uri
from reprise_contracts.log.contact import CONTACTS, key_of
from reprise_contracts.sip.uri import parse_uri


async def readdress(hop: Hop, runtime: Runtime) -> None:
    """A subscriber's name and a peer's domain come first, whatever a phone has registered."""
    settings, uri = runtime.settings, parse_uri(hop.request.uri)
    to = await destinations.resolve(settings, uri, partial(destinations.locate, hop))
    if to.is_ours or (to.by_domain and to.peers):
        return
    if name := (await runtime.log.load(CONTACTS, key_of(uri))).state.name:
        hop.request.uri = sip_uri(name, settings.domain)
        hop.note("mark", "known_contact", f"{uri} is a phone of {name}")
