"""An incident as the page is told of it: a line for the list, and its whole story."""

from typing import Any

import msgspec

from reprise.endpoints.psap import incident as told
from reprise.endpoints.psap.incident import Incident
from reprise.endpoints.psap.psap import Psap
from reprise.ims.areas import Area
from reprise_contracts.location.shapes import Position

_PREVIEW = 120  # characters


def summary(psap: Psap, incident: Incident) -> dict[str, Any]:
    calls, opened = psap.calls_of(incident), incident.opened
    assert opened, "an incident begins with its Opened"
    preview, unanswered, undelivered = "", 0, False
    for event in incident.events:
        match event.what:
            case told.Texted(text):
                preview, unanswered = text, unanswered + 1
            case told.TextBegun(text):
                preview, unanswered = text, unanswered or 1
            case told.Replied(automatic=False) | told.Closed():
                unanswered, undelivered = 0, False
            case told.Delivery(state="failed"):
                undelivered = True
    if any(call.talking for call in calls):
        line = "voice"
    elif not all(call.established for call in calls):
        line = "ringing"
    else:
        line = "ended" if not calls else "text" if incident.memory.texting else "silent"
    return {
        "number": incident.number,
        "caller": opened.caller,
        "verified": opened.verified,
        "service": opened.service,
        "line": line,
        "closed": incident.memory.closed,
        "can_call_back": bool(incident.memory.callback_uri)
        and all(call.for_text and not call.talking for call in calls),
        "opened_at": incident.events[0].at,
        "preview": preview[:_PREVIEW],
        "unanswered": unanswered,
        "undelivered": undelivered,
    }


def story(psap: Psap, incident: Incident, area: Area | None) -> dict[str, Any]:
    events = []
    for event in incident.events:
        events.append({"at": event.at, **msgspec.to_builtins(event.what)})
        match event.what:
            case told.Located(latitude=float(lat), longitude=float(lon)) if area:
                events[-1]["in_area"] = area.holds(Position(lat, lon))
    return {**summary(psap, incident), "events": events}
