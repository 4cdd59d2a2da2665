"""Who is registered from one IP address, for Ut. The P-CSCF writes it, if `listen.ut` is set."""

from msgspec import Struct

from reprise_contracts.log.aggregate import Aggregate, Event
from reprise_contracts.time import Millis

_MOST_PHONES = 8


class Tenant(Struct, frozen=True, array_like=True):
    name: str
    device: str
    until: Millis


class Tenants(Struct, frozen=True, omit_defaults=True, tag="address.v1"):
    phones: tuple[Tenant, ...] = ()
    crowded_until: Millis = 0  # there are more than are listed

    def sole_user(self, now: Millis) -> str:
        names = {each.name for each in self.phones if each.until > now}
        return names.pop() if len(names) == 1 and now >= self.crowded_until else ""


class Moved(Event, frozen=True, tag="address.moved.v1"):
    tenants: Tenants


def decide(state: Tenants, changes: list[Tenant], now: Millis) -> list[Moved]:
    """A crowd behind one NAT costs a write only now and then."""
    latest = max((each.until for each in changes), default=0)
    if state.crowded_until > max(now, latest):
        return []
    phones = {(each.name, each.device): each for each in (*state.phones, *changes)}
    live = tuple(each for each in phones.values() if each.until > now)
    if len(live) > _MOST_PHONES or state.crowded_until > now:
        return [Moved(Tenants((), 2 * max(each.until for each in live) - now))]
    return [Moved(Tenants(live))] if live != state.phones else []


ADDRESSES: Aggregate[Tenants, Moved] = Aggregate(
    "address",
    Tenants(),
    Moved,
    lambda _, event: event.tenants,
    keep_until=lambda state: max([1, state.crowded_until, *(each.until for each in state.phones)]),
)
