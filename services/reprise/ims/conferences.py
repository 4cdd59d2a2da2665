"""Which numbers and URIs lead to a conference."""

import re
from collections.abc import Sequence

from reprise.ims.claims import Claim
from reprise.runtime.settings import Settings
from reprise_contracts.identity import sip_uri
from reprise_contracts.sip.uri import Uri

APPLICATION = "conference"
FACTORY = "mmtel"
MADE = "conf-"  # begins the name of each conference that the factory has made

# A handset makes the host from its IMSI (TS 23.003 §13.10), whatever the domain of its ISIM.
_BY_IMSI = re.compile(r"conf-factory\.ims\.mnc[0-9]{3}\.mcc[0-9]{3}\.3gppnetwork\.org")
_MADE = re.compile(rf"{MADE}[0-9a-f]{{24}}")


def uri_of(name: str, domain: str) -> str:
    return sip_uri(name, f"conf-factory.{domain}")


def contact_of(name: str, domain: str) -> str:
    return f"<{uri_of(name, domain)}>;isfocus"


def is_ours(uri: Uri, domain: str) -> bool:
    host = uri.host.rstrip(".")
    return host == f"conf-factory.{domain}" or bool(_BY_IMSI.fullmatch(host))


def claim(settings: Settings, uri: Uri, names: Sequence[str]) -> Claim | None:
    if number := next(filter(settings.room_numbered.__contains__, names), ""):
        return Claim(APPLICATION, number, f"the room {number}", meeting=number)
    if not is_ours(uri, settings.domain):
        return None
    if _MADE.fullmatch(name := uri.name.lower()):
        return Claim(APPLICATION, name, "a conference", name, public=False, forwardable=False)
    if name == FACTORY:
        return Claim(APPLICATION, name, "the conference factory", public=False, forwardable=False)
    return None
