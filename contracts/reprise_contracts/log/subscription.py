"""Subscriptions, and the index from each identity to its subscription. The HSS writes them.

Both are one kind of aggregate, keyed by name: so no two subscribers can hold one name, and looking
up a subscriber's own number takes one read.
"""

from typing import Any, TypeAlias

from msgspec import Struct

from reprise_contracts.log.aggregate import Aggregate, Event
from reprise_contracts.subscriber import Subscriber
from reprise_contracts.time import Millis

TOMBSTONE_LIFE: Millis = 24 * 3600 * 1000


class Subscription(Struct, frozen=True, omit_defaults=True, tag="subscription.v1"):
    subscriber: Subscriber | None = None
    credentials: str = ""  # sealed
    generation: int = 0  # changes with the credentials, which voids every registration
    since: Millis = 0  # when this subscriber was given the name, which another may have had
    alias_of: str = ""  # counts only while that subscriber lists this name
    removed_at: Millis = 0


class Provisioned(Event, frozen=True, tag="subscription.provisioned.v1"):
    subscriber: Subscriber
    credentials: str
    generation: int
    since: Millis = 0
    changed: tuple[str, ...] = ()  # the names of the columns, those of secrets too
    former: tuple[dict[str, Any], ...] = ()  # with a new number: the events under the old one


class Aliased(Event, frozen=True, tag="subscription.aliased.v1"):
    to: str


class Removed(Event, frozen=True, tag="subscription.removed.v1"):
    at: Millis


SubscriptionEvent: TypeAlias = Provisioned | Aliased | Removed


def evolve(_: Subscription, event: SubscriptionEvent) -> Subscription:
    match event:
        case Provisioned(subscriber, credentials, generation, since):
            return Subscription(subscriber, credentials, generation, since)
        case Aliased(to):
            return Subscription(alias_of=to)
        case Removed(at):
            return Subscription(removed_at=at)


SUBSCRIPTIONS: Aggregate[Subscription, SubscriptionEvent] = Aggregate(
    "subscription",
    Subscription(),
    SubscriptionEvent,
    evolve,
    due_at=lambda state: state.removed_at,  # to finish the erasure, should its worker die
    keep_until=lambda state: state.removed_at and state.removed_at + TOMBSTONE_LIFE,
)
