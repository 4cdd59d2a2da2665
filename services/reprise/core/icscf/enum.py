"""Following what ENUM says of a number, as far as it leads to our own peers."""

import re
from collections.abc import Iterator, Sequence

from reprise.ims import peers
from reprise.runtime.base.errors import UnavailableError
from reprise.runtime.service import Runtime
from reprise.runtime.settings import Peer, Settings
from reprise_contracts.bus.routes import Pointers, Translate
from reprise_contracts.sip.errors import MalformedError
from reprise_contracts.sip.syntax import parse_host_port
from reprise_contracts.sip.uri import Uri, parse_uri
from reprise_contracts.time import Millis

_THE_BUS: Millis = 200  # beside the edge's own patience with the DNS
_IS_NUMBER = ("user", "phone")
_USER = re.compile(r"[\w+*.~%;=-]+", re.ASCII)


async def ask(runtime: Runtime, number: str) -> tuple[list[tuple[Peer, str]], str]:
    """The peers with the URI for each, and a sentence that tells it. A failure gives no peer."""
    within = int(1000 * runtime.settings.enum.patience) + _THE_BUS
    try:
        pointers = await runtime.ask("the edge", Translate(number), within=within)
    except UnavailableError as error:
        pointers = Pointers(trouble=str(error))
    if found := list(_at_peers(runtime.settings, pointers.uris)):
        return found, f"ENUM gives {found[0][1]} for {number}"
    if pointers.uris:
        return [], f"ENUM gives {pointers.uris[0]} for {number}, but that host is no peer"
    if pointers.trouble:
        return [], f"ENUM has no answer for {number}: {pointers.trouble}"
    return [], f"ENUM has no record of {number}"


def _at_peers(settings: Settings, uris: Sequence[str]) -> Iterator[tuple[Peer, str]]:
    """The URI only chooses the peer. The request goes to the address in the configuration."""
    for text in uris:
        try:
            uri = parse_uri(text)
        except MalformedError:
            continue
        if not (uri.is_sip and _USER.fullmatch(uri.user)):
            continue
        host = uri.host.rstrip(".")
        params = {key: value for key, value in uri.params.items() if (key, value) == _IS_NUMBER}
        at_address = [peer for peer in settings.peer if _is_at(peer, host, uri.port)]
        for peer in peers.by_domain(settings, host) or at_address:
            if uri.scheme == "sip" or peer.transport == "tls":
                yield peer, str(Uri("sip", uri.user, host, uri.port, params))


def _is_at(peer: Peer, host: str, port: int | None) -> bool:
    own_host, own_port = parse_host_port(peer.address)
    return host == own_host and port in (None, own_port)
