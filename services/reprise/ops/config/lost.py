"""What is likely to be a mistake in the settings of LoST."""

from collections.abc import Iterator
from contextlib import suppress
from ipaddress import ip_address
from urllib.parse import urlsplit

from reprise.runtime.settings import Settings, endpoint


def doubts_of_lost(settings: Settings) -> Iterator[str]:
    given = settings.emergency
    if given.lost_redirects and not given.lost:
        yield "emergency.lost_redirects is set, but without emergency.lost no server is asked"
    for url in map(urlsplit, (given.lost, *given.lost_redirects.values())):
        if url.scheme == "http" and not _is_local(url.hostname or ""):
            yield f"the LoST server {url.netloc} is told where callers are, without TLS"
    if address := settings.listen.lost:
        if not settings.psap:
            yield "listen.lost is set, but with no [[psap]] it finds nothing"
        if not _is_local(endpoint(address)[0]):
            yield "listen.lost is open to other machines, and has no TLS; put a TLS proxy before it"


def _is_local(host: str) -> bool:
    with suppress(ValueError):
        return ip_address(host).is_loopback
    return host == "localhost"
