"""The way to the PSAPs. The E-CSCF takes it, and the edge too when the E-CSCF is away."""

from collections.abc import Sequence

from msgspec.structs import replace

from reprise.ims import peers
from reprise.runtime.settings import Psap, Settings
from reprise_contracts.bus.emergency import Choice
from reprise_contracts.bus.envelope import Anchor, Branch, Watch
from reprise_contracts.bus.subjects import owned_key
from reprise_contracts.log.emergency import UNVERIFIED
from reprise_contracts.sip.message import Request
from reprise_contracts.sip.uri import parse_uri
from reprise_contracts.sms.carried import kind_of, offers_voice

NO_PSAP = "this network has no PSAP; try another"
NO_TEXT = "no PSAP for this place takes text; call instead"
NO_PSAP_WARNING = (
    "WARNING: NO EMERGENCY CALL WILL BE ANSWERED. The configuration has no [[psap]], so calls to "
    "emergency numbers get 380, which tells a phone to try another network."
)


def without_location(settings: Settings, why: str) -> list[Choice]:
    """The default PSAP, and then the others."""
    names = [psap.name for psap in settings.psap]
    default = settings.emergency.default_psap or names[0]
    others = (Choice(name, "no better PSAP took the call") for name in names if name != default)
    return [Choice(default, f"it is the default, and {why}"), *others]


def for_text(settings: Settings, request: Request, choices: Sequence[Choice]) -> list[Choice]:
    """Those that may get this INVITE, given whether it is, or may be, a text dialog."""
    kind, takes_text = kind_of(request), {psap.name: psap.text for psap in settings.psap}
    if kind == "text":
        default = settings.emergency.default_psap or settings.psap[0].name
        takers = [c for c in choices if takes_text[c.psap] and (c.local or c.psap == default)]
        # With audio beside its SMS it is a call as well, and a call is never refused.
        return takers + [c for c in choices if c not in takers and offers_voice(request)]
    if kind == "maybe":  # it may as well be a voice call, and so goes no further away for text
        return sorted(choices, key=lambda c: not (c.local and takes_text[c.psap]))
    return list(choices)


def record_anchor(caller: str, transaction: str) -> Anchor:
    """Its key is the call's own, by which the record and the location are kept."""
    return Anchor("ecscf", owned_key(caller or UNVERIFIED, transaction), waits=False)


def in_turn(
    settings: Settings, edge: str, request: Request, choices: Sequence[Choice]
) -> tuple[Branch, list[Watch]]:
    """The branch to the first PSAP, and the orders by which the edge tries the others unaided."""
    psaps, times = {psap.name: psap for psap in settings.psap}, settings.emergency
    first, *others = [
        branch
        for choice in choices
        for branch in _branches(settings, edge, request, psaps[choice.psap], choice.reference)
    ]
    return first, [
        Watch(
            "",
            (3, 4, 5, 6),
            branch.request,
            instead=branch.party,
            silence=int(1000 * times.psap_silence),
            no_progress=int(1000 * times.psap_progress),
            no_answer=int(1000 * times.psap_ringing),
        )
        for branch in reversed(others)
    ]


def _branches(
    settings: Settings, edge: str, request: Request, psap: Psap, reference: str
) -> list[Branch]:
    request, uri = request.copy(), parse_uri(psap.uri)
    if reference:
        request.add("Geolocation", f"<{reference}>")  # RFC 6442 §4.1: after the phone's own
    if uri.is_sip:
        uri.params["lr"] = None
        request.set("Route", f"<{uri}>")
        return [Branch(request, peers.psap_at(settings, edge, psap, uri))]
    # A legacy PSAP is a number, so the service goes in To.
    request.set("To", f"<{request.uri}>")
    branches = []
    for peer in peers.by_prefix(settings, uri.name):
        onward = request.copy()
        onward.uri = str(peers.number_at(peer, uri.name))
        branches.append(
            Branch(onward, replace(peers.party_of(settings, edge, peer), psap=psap.name))
        )
    return branches
