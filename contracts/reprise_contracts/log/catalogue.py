"""Every kind of aggregate, for the tools that read the whole log."""

from typing import Any

from reprise_contracts.log.activity import ACTIVITY
from reprise_contracts.log.address import ADDRESSES
from reprise_contracts.log.aggregate import Aggregate
from reprise_contracts.log.aka import CHALLENGES, LEAPS, SIMS
from reprise_contracts.log.bearers import BEARERS
from reprise_contracts.log.calls import CALLS
from reprise_contracts.log.contact import CONTACTS
from reprise_contracts.log.emergency import EMERGENCIES
from reprise_contracts.log.failure import FAILURES
from reprise_contracts.log.flow import FLOWS
from reprise_contracts.log.location import LOCATIONS
from reprise_contracts.log.mailbox import MAILBOXES, RECORDINGS
from reprise_contracts.log.mailing import MAILINGS, SHEETS
from reprise_contracts.log.operator import OPERATORS, SIGN_INS
from reprise_contracts.log.override import OVERRIDES
from reprise_contracts.log.parts import PARTS
from reprise_contracts.log.registration import REGISTRATIONS
from reprise_contracts.log.removal import REMOVALS
from reprise_contracts.log.session import SESSIONS
from reprise_contracts.log.subscription import SUBSCRIPTIONS
from reprise_contracts.log.texts import TEXTS
from reprise_contracts.log.watchers import WATCHERS

_ALL: tuple[Aggregate[Any, Any], ...] = (
    SUBSCRIPTIONS,
    REMOVALS,
    REGISTRATIONS,
    SIMS,
    LEAPS,
    CHALLENGES,
    FLOWS,
    CONTACTS,
    WATCHERS,
    FAILURES,
    CALLS,
    OVERRIDES,
    LOCATIONS,
    EMERGENCIES,
    SESSIONS,
    TEXTS,
    MAILINGS,
    SHEETS,
    PARTS,
    BEARERS,
    ADDRESSES,
    MAILBOXES,
    RECORDINGS,
    OPERATORS,
    SIGN_INS,
    ACTIVITY,
)
AGGREGATES = {aggregate.kind: aggregate for aggregate in _ALL}

# What `reprise log NUMBER` shows: the aggregates that are keyed by a subscriber's key, or IMSI.
BY_USER: tuple[Aggregate[Any, Any], ...] = (
    SUBSCRIPTIONS,
    REGISTRATIONS,
    WATCHERS,
    CALLS,
    TEXTS,
    MAILBOXES,
)
OWNED: tuple[Aggregate[Any, Any], ...] = (OVERRIDES, EMERGENCIES, TEXTS)  # many a subscriber
BY_IMSI: tuple[Aggregate[Any, Any], ...] = (SIMS,)
