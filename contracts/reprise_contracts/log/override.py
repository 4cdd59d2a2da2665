"""The audit of override calls. MMTel writes it: one aggregate a call, so that none is trimmed."""

from typing import TypeAlias

from msgspec import Struct

from reprise_contracts.log.aggregate import Aggregate, Event
from reprise_contracts.time import Millis


class Audit(Struct, frozen=True, omit_defaults=True, tag="override.v1"):
    kept_until: Millis = 0


class _Attempt(Event, frozen=True):
    caller: str
    callee: str
    call_id: str
    at: Millis
    kept_until: Millis


class Granted(_Attempt, frozen=True, tag="override.granted.v1"):
    pass


class Refused(_Attempt, frozen=True, tag="override.refused.v1"):
    pass


OverrideEvent: TypeAlias = Granted | Refused

OVERRIDES: Aggregate[Audit, OverrideEvent] = Aggregate(
    "override",
    Audit(),
    OverrideEvent,
    lambda _, event: Audit(event.kept_until),
    keep_until=lambda state: state.kept_until,
)
