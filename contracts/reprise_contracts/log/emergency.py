"""The record of an emergency call. The E-CSCF writes it, one aggregate a call, by caller."""

from typing import TypeAlias

from msgspec import Struct

from reprise_contracts.log.aggregate import Aggregate, Event
from reprise_contracts.time import Millis

UNVERIFIED = "unverified"  # owns the calls of those who were not registered


class _Noted(Event, frozen=True, kw_only=True):
    at: Millis
    kept_until: Millis


class Placed(_Noted, frozen=True, tag="emergency.placed.v1"):
    call_id: str
    caller: str  # as the phone gave it, unless it is verified
    verified: bool
    service: str
    location: str
    psap: str
    why: str
    routed_by: str


class Answered(_Noted, frozen=True, tag="emergency.answered.v1"):
    psap: str
    why: str


class HandedOver(_Noted, frozen=True, tag="emergency.handed_over.v1"):
    to: str


class Ended(_Noted, frozen=True, tag="emergency.ended.v1"):
    how: str


class Texted(_Noted, frozen=True, tag="emergency.texted.v1"):
    """A PSAP has texted the subscriber outside any call. These have an aggregate of their own."""

    psap: str
    incident: str  # the identifier that the PSAP gave, if any


EmergencyEvent: TypeAlias = Placed | Answered | HandedOver | Ended | Texted


class Emergency(Struct, frozen=True, omit_defaults=True, tag="emergency.v1"):
    """After an outage, the events may come in any order."""

    events: tuple[EmergencyEvent, ...] = ()

    def first(self, kind: type[EmergencyEvent]) -> EmergencyEvent | None:
        return next((event for event in self.events if isinstance(event, kind)), None)


EMERGENCIES: Aggregate[Emergency, EmergencyEvent] = Aggregate(
    "emergency",
    Emergency(),
    EmergencyEvent,
    lambda state, event: Emergency(
        (event,) if isinstance(event, Texted) else (*state.events, event)
    ),
    keep_until=lambda state: max((event.kept_until for event in state.events), default=0),
)
