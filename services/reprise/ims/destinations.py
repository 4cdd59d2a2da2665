"""Where a request for a URI goes: to a subscriber, out by a peer, or nowhere.

Routing follows this, and whatever judges a destination beforehand asks it too, so they agree.
"""

from collections.abc import Awaitable, Callable
from typing import Generic, TypeVar

from msgspec import Struct

from reprise.ims import peers
from reprise.runtime.engine import Hop
from reprise.runtime.settings import Group, Peer, Settings
from reprise_contracts.bus.cx import THE_HSS, Lir, Location, Result
from reprise_contracts.dialling import names_dialled
from reprise_contracts.forwarding import Objection, objection
from reprise_contracts.identity import is_number, is_routed_by_name, sip_uri
from reprise_contracts.sip.uri import Uri, parse_uri
from reprise_contracts.subscriber import Subscriber

T = TypeVar("T")


class Destination(Struct, Generic[T], frozen=True):
    name: str  # as the subscriber has it; for any other, in full
    subscriber: T | None = None  # what the look-up gave
    peers: tuple[Peer, ...] = ()  # that take it, in the order in which they are tried
    by_domain: bool = False  # the host has decided, and the name was not looked up
    group: Group | None = None

    @property
    def is_ours(self) -> bool:
        return bool(self.subscriber or self.group)


async def resolve(
    settings: Settings,
    uri: Uri,
    look_up: Callable[[str], Awaitable[T | None]],
    *,
    may_leave: bool = True,
) -> Destination[T]:
    """`look_up` gives something true for the name of a subscriber.

    Only a subscriber's request `may_leave`: nothing is relayed from one peer to another.
    """
    names = names_dialled(uri, settings.country)
    full = names[-1]
    if may_leave and (found := peers.by_domain(settings, uri.host)):
        return Destination(full, peers=tuple(found), by_domain=True)
    if not is_routed_by_name(uri, settings.domain):
        return Destination(full, by_domain=True)
    for name in filter(None, names):
        if group := settings.group_numbered.get(name):
            return Destination(name, group=group)
        if subscriber := await look_up(name):
            return Destination(name, subscriber)
    found = peers.by_prefix(settings, full) if may_leave and is_number(full) else []
    return Destination(full, peers=tuple(found))


async def locate(hop: Hop, name: str) -> Location | None:
    """The look-up of a function, which asks the HSS."""
    location = await hop.ask(THE_HSS, Lir(name))
    return location if location.result is Result.SUCCESS else None


def uri_of(target: str, domain: str) -> Uri:
    """Of a forwarding target, which is kept as a number, a name or a whole URI."""
    return parse_uri(target if ":" in target else sip_uri(target, domain))


def forwarding_target(to: Destination[T], dialled: Uri, user: Subscriber) -> str | Objection:
    """As it is kept, or why a user at a phone may not forward calls there."""
    # A peer's prefix may take every number, but what has a star in it is a mistyped code.
    leaves = bool(to.peers) and "*" not in to.name and "#" not in to.name
    if found := objection(
        to.name, user.names, subscriber=to.name if to.is_ours else "", leaves=leaves
    ):
        return found
    # Without its host, a name at a peer's domain would be taken for one of ours.
    name = dialled.user.partition(";")[0]
    return f"sip:{name}@{dialled.host.rstrip('.')}" if to.by_domain else to.name
