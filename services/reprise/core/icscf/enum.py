"""Following what ENUM says of a number, as far as it leads to our own peers."""

from reprise.ims import peers
from reprise.runtime.base.errors import UnavailableError
from reprise.runtime.service import Runtime
from reprise.runtime.settings import Peer
from reprise_contracts.bus.routes import Pointers, Translate
from reprise_contracts.time import Millis

_THE_BUS: Millis = 200  # beside the edge's own patience with the DNS


async def ask(runtime: Runtime, number: str) -> tuple[list[tuple[Peer, str]], str]:
    """The peers with the URI for each, and a sentence that tells it. A failure gives no peer."""
    within = int(1000 * runtime.settings.enum.patience) + _THE_BUS
    try:
        pointers = await runtime.ask("the edge", Translate(number), within=within)
    except UnavailableError as error:
        pointers = Pointers(trouble=str(error))
    if found := list(peers.at_uris(runtime.settings, pointers.uris)):
        return found, f"ENUM gives {found[0][1]} for {number}"
    if pointers.uris:
        return [], f"ENUM gives {pointers.uris[0]} for {number}, but that host is no peer"
    if pointers.trouble:
        return [], f"ENUM has no answer for {number}: {pointers.trouble}"
    return [], f"ENUM has no record of {number}"
