"""How numbers are written at a peer: its `number_format` both ways, and the caller ID."""

from msgspec.structs import replace

from reprise.runtime.settings import Peer, Settings
from reprise_contracts.bus.envelope import Party, View
from reprise_contracts.identity import is_number, name_in
from reprise_contracts.numbering import as_dialled_from, complete, from_msisdn, is_global
from reprise_contracts.sip import trust, views
from reprise_contracts.sip.errors import MalformedError
from reprise_contracts.sip.headers import Address
from reprise_contracts.sip.message import Request
from reprise_contracts.sip.uri import Uri, parse_uri

_LONGEST_DISPLAY = 64  # it goes into the dialog's tokens


def written_for(peer: Peer, name: str, country: str) -> str:
    if not is_global(name) or peer.number_format in (None, "e164"):
        return name
    return name[1:] if peer.number_format == "digits" else as_dialled_from(name, country)


def read_from(peer: Peer, uri: Uri, country: str) -> str:
    """The name in a URI that this peer has written, as a global number if it is one."""
    name = name_in(uri)
    if peer.number_format == "digits" and not name.startswith("0"):
        name = from_msisdn(name)
    return complete(name, country, uri.phone_context) if is_number(name) else name


def take_in(settings: Settings, peer: Peer, request: Request, source: Party) -> Party:
    """Make the numbers in a peer's new request global. Gives its sender as from here on."""
    if peer.caller_id:
        source = replace(source, view=View(hides=True))
    if not peer.number_format:
        return source

    def in_full(target: str) -> str:
        name = read_from(peer, uri := parse_uri(target), settings.country)
        return str(_renamed(uri, name)) if is_global(name) and name != name_in(uri) else target

    request.uri, sender = in_full(request.uri), request.from_.target
    for header in ("From", "P-Asserted-Identity", "History-Info", "Diversion"):
        entries = _entries(request, header)
        if (changed := [replace(e, target=in_full(e.target)) for e in entries]) != entries:
            request.set(header, *changed)
    shown_as = request.from_.target
    return source if shown_as == sender else replace(source, shown_as=shown_as)


def name_forwarder(request: Request, number: str) -> None:
    """Put the public number of the user who has just forwarded a call in its History-Info entry."""
    history = _entries(request, "History-Info")
    if len(history) > 1 and not (_is_anonymous(entry := history[-2]) or _public(entry)):
        history[-2] = replace(entry, target=str(_renamed(entry.uri, number)))
        request.set("History-Info", *history)


def send_out(
    settings: Settings, peer: Peer, request: Request, party: Party, *, from_peer: bool = False
) -> Party:
    """Write a new request as this peer is to see it. Gives the party that keeps the dialog so.

    From is believed only if the request is `from_peer`, as then nothing else says who calls.
    """
    if not (peer.caller_id or peer.number_format):
        return party
    writer = _Writer(settings, peer)
    if is_global(callee := name_in(target := parse_uri(request.uri))):
        request.uri = str(target := _renamed(target, written_for(peer, callee, settings.country)))
    sender, asserted = writer.caller(request, from_peer=from_peer, emergency=bool(party.psap))
    request.set("P-Asserted-Identity", *asserted)
    for header in ("History-Info", "Diversion"):
        entries = [writer.entry(each) for each in _entries(request, header)]
        if header == "History-Info" and entries and "cause" in target.params:
            entries[-1].target = request.uri  # it was as dialled, with any prefix
        request.set(header, *entries)
    if peer.caller_id:
        views.hide_asides(request)
    # What was dialled may have a prefix, or be the extension that has forwarded the call.
    called = replace(target, params={k: v for k, v in target.params.items() if k == "user"})
    addressee = request.to.target if party.psap else str(called)
    view = View(bool(peer.caller_id), str(sender), f"<{addressee}>")
    views.readdress(request, view.sender, view.addressee)
    return replace(party, view=view)


class _Writer:
    def __init__(self, settings: Settings, peer: Peer) -> None:
        self._peer, self._domain, self._country = peer, settings.domain, settings.country

    def caller(
        self, request: Request, *, from_peer: bool, emergency: bool
    ) -> tuple[Address, list[Address]]:
        """From without its tag, and P-Asserted-Identity."""
        sender = replace(request.from_, params={})
        asserted = _entries(request, "P-Asserted-Identity")
        if len(sender.display) > _LONGEST_DISPLAY:
            sender.display = ""
        if not self._peer.caller_id:
            return self.entry(sender), [self.entry(each) for each in asserted]
        names = [name_in(each.uri) for each in (*asserted, sender)]
        vouched = next(filter(None, map(_public, asserted)), self._peer.caller_id)
        shown = vouched
        if from_peer and is_global(claimed := complete(names[-1], self._country)):
            shown = claimed
        # Phones are often set up to show their extension as their name.
        telling = any(is_number(n) and not is_global(n) and n in sender.display for n in names)
        display = "" if telling else sender.display
        if _is_anonymous(sender) or (trust.wants_privacy(request) and not emergency):
            return Address(trust.ANONYMOUS, {}, '"Anonymous"'), [self._ours(vouched, "")]
        return self._ours(shown, display), [self._ours(vouched, display * (shown == vouched))]

    def entry(self, entry: Address) -> Address:
        """It keeps its parameters, which say why and in which order a call was forwarded."""
        if _is_anonymous(entry) or not (number := _public(entry) or self._peer.caller_id):
            return entry
        uri = _renamed(entry.uri, written_for(self._peer, number, self._country))
        return Address(str(uri), entry.params, "" if self._peer.caller_id else entry.display)

    def _ours(self, number: str, display: str) -> Address:
        written = written_for(self._peer, number, self._country)
        return Address(f"sip:{written}@{self._domain};user=phone", {}, display)


def _entries(request: Request, header: str) -> list[Address]:
    """None if any cannot be read, since that one may hide an extension."""
    try:
        return [each for each in request.addresses(header) if each.uri]
    except MalformedError:
        return []


def _public(entry: Address) -> str:
    return name if is_global(name := name_in(entry.uri)) else ""


def _is_anonymous(entry: Address) -> bool:
    return name_in(entry.uri) == "anonymous"


def _renamed(uri: Uri, number: str) -> Uri:
    params = {key: value for key, value in uri.params.items() if key != "phone-context"}
    return replace(uri, user=number, params=params)
