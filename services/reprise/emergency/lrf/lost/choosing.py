"""From a LoST server's mapping to the order of the PSAPs. A URI only chooses among our own."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

from msgspec.structs import replace

from reprise.ims import peers
from reprise.ims.psaps import MOST_TRIED, default_of
from reprise.runtime.settings import Settings
from reprise_contracts.bus.emergency import Choice, Routing
from reprise_contracts.location.shapes import Location
from reprise_contracts.numbering import as_number
from reprise_contracts.sip.errors import MalformedError
from reprise_contracts.sip.uri import Uri, parse_uri

if TYPE_CHECKING:  # lxml is large
    from reprise_contracts.location.lost import Found

_MOST_MAPPED = 4  # of a call's tries, so that our own PSAPs keep theirs


class Advice(NamedTuple):
    outcome: str  # as the metric has it
    trouble: str = ""  # for people: why it does not decide the route
    choices: tuple[Choice, ...] = ()

    @property
    def is_firm(self) -> bool:
        return self.outcome in ("mapped", "cached")


def advice_from(settings: Settings, found: "Found", place: Location, is_cached: bool) -> Advice:
    is_default = found.is_default
    choices: dict[str, Choice] = {}
    for mapping in found.mappings:
        notes = [f"for {mapping.service}"] if found.is_substitute else []
        notes += ["as its default"] * is_default + ["from the cache"] * is_cached
        for uri in mapping.uris:
            why = ", ".join([f"LoST maps {place.centre or place.shape} to {uri}", *notes])
            for name, route in _ours(settings, uri):
                choices.setdefault(name, Choice(name, why, local=not is_default, route=route))
    chosen = tuple(choices.values())[:_MOST_MAPPED]
    if not chosen:
        given = next((uri for mapping in found.mappings for uri in mapping.uris), "")
        trouble = f"{given}, which is neither a PSAP nor a trusted peer" if given else "no URI"
        return Advice("unknown_uri", f"LoST gives {trouble}")
    if is_default:
        return Advice("default", "the LoST server has only a default for this place", chosen)
    return Advice("cached" if is_cached else "mapped", choices=chosen)


def advised(settings: Settings, own: Routing, advice: Advice) -> Routing:
    """The server's choices go first. Its mere default goes after the PSAPs of the place."""
    ahead = [] if advice.is_firm else [each for each in own.choices if each.local]
    merged: dict[tuple[str, bool], Choice] = {}
    for each in (*ahead, *advice.choices, *own.choices):
        merged.setdefault((each.psap, bool(each.route)), each)
    choices, default = list(merged.values()), merged.get((default_of(settings), False))
    if default in choices[MOST_TRIED:]:
        choices[MOST_TRIED - 1] = choices[choices.index(default)]
    if advice.trouble and choices[0] not in advice.choices:
        choices[0] = replace(choices[0], why=f"{choices[0].why}; {advice.trouble}")
    return replace(own, choices=tuple(choices[:MOST_TRIED]))


def _ours(settings: Settings, text: str) -> Iterator[tuple[str, str]]:
    """A PSAP's name, or else each trusted peer's name with the Route for it."""
    try:
        uri = parse_uri(text)
    except MalformedError:
        return
    if name := _psap_at(settings, uri):
        yield name, ""
    else:
        yield from ((p.name, route) for p, route in peers.at_uris(settings, [text]) if p.trusted)


def _psap_at(settings: Settings, uri: Uri) -> str:
    if uri.is_sip and uri.host.rstrip(".") == settings.domain and uri.user in settings.psap_named:
        return uri.user
    # Only those with this host or number are parsed, as there may be thousands.
    mark = uri.host.rstrip(".") if uri.is_sip else as_number(uri.name) or ""
    candidates = (psap for psap in settings.psap if psap.uri and mark in psap.uri)
    return next((psap.name for psap in candidates if _is_same(uri, parse_uri(psap.uri))), "")


def _is_same(given: Uri, ours: Uri) -> bool:
    if not (given.is_sip and ours.is_sip):
        return given.scheme == ours.scheme == "tel" and as_number(given.name) == ours.name
    transport = peers.transport_of(ours)
    return (
        (given.user, given.host.rstrip(".")) == (ours.user, ours.host)
        and given.port in (None, ours.port or peers.port_for(transport))
        and (given.scheme == "sip" or transport == "tls")
    )
