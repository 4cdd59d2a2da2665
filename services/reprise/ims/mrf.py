"""Which numbers and URIs are the MRF's."""

from collections.abc import Callable, Sequence

from reprise.ims import announcements, conferences, voicemail
from reprise.ims.claims import Claim
from reprise.runtime.settings import Settings
from reprise_contracts.dialling import names_dialled
from reprise_contracts.identity import is_routed_by_name
from reprise_contracts.sip.uri import Uri


def _echo(settings: Settings, uri: Uri, names: Sequence[str]) -> Claim | None:
    if (number := settings.mrf.echo) and number in names:
        return Claim("echo", number, "the echo test", forwardable=False)
    return None


# Each is given the URI and, if that is in our domain, the names that it may stand for.
CLAIMANTS: list[Callable[[Settings, Uri, Sequence[str]], Claim | None]] = [
    announcements.claim,
    _echo,
    conferences.claim,
    voicemail.claim,
]


def claim(settings: Settings, uri: Uri) -> Claim | None:
    if not settings.has_mrf:
        return None
    names = names_dialled(uri, settings.country) if is_routed_by_name(uri, settings.domain) else ()
    return next(filter(None, (each(settings, uri, names) for each in CLAIMANTS)), None)
