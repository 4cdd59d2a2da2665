"""Emergency and override calls, one row for each."""

from typing import Any, Literal, TypeAlias

from msgspec import Struct

from reprise.ops.audit.search import Search, latest
from reprise.runtime.log import Log
from reprise.runtime.log.streams import Stored
from reprise_contracts.bus import subjects
from reprise_contracts.identity import name_typed
from reprise_contracts.log import emergency, override
from reprise_contracts.log.aggregate import Aggregate, Record
from reprise_contracts.log.emergency import EMERGENCIES, Emergency
from reprise_contracts.log.override import OVERRIDES
from reprise_contracts.time import iso

Kind: TypeAlias = Literal["emergency", "override"]


class AuditedCall(Struct):
    time: str
    kind: Literal["emergency", "override", "text from a PSAP"]
    caller: str
    callee: str  # of an emergency call, the PSAP that answered, or else the one that was chosen
    outcome: str
    call_id: str = ""
    verified: bool = True  # else the caller is only what the phone claimed
    service: str = ""
    location: str = ""
    why: str = ""  # that PSAP
    answered_at: str | None = None
    handed_over_to: str | None = None
    ended_at: str | None = None


async def calls(
    log: Log, search: Search, kind: Kind | None, before: int, limit: int
) -> tuple[list[AuditedCall], int | None]:
    """The latest to begin comes first."""

    async def rows_in(_: Stored, record: Record[Any, Any]) -> list[AuditedCall]:
        owner, event = subjects.owner_in(record.key), record.events[-1]
        if isinstance(event, override.Granted | override.Refused):
            outcome = "granted" if isinstance(event, override.Granted) else "refused"
            caller, callee = name_typed(event.caller), name_typed(event.callee)
            row = AuditedCall(iso(event.at), "override", caller, callee, outcome, event.call_id)
        elif isinstance(event, emergency.Texted):
            row = AuditedCall(iso(event.at), "text from a PSAP", event.psap, owner, "sent")
        elif record.previous:  # a call has its row at its first record
            return []
        else:
            row = _emergency(owner, (await log.load(EMERGENCIES, record.key)).state, record.at)
        is_wanted = search.has_time(row.time) and search.has_name((owner, row.caller, row.callee))
        return [row] if is_wanted else []

    both: list[Aggregate[Any, Any]] = [EMERGENCIES, OVERRIDES]
    kinds = [each for each in both if kind in (None, each.kind)]
    return await latest(log.streams, kinds, rows_in, since=search.since, before=before, limit=limit)


def _emergency(owner: str, call: Emergency, noted_at: int) -> AuditedCall:
    began_at = min((event.at for event in call.events), default=noted_at)
    row = AuditedCall(iso(began_at), "emergency", owner, "", "no answer is on record")
    for event in sorted(call.events, key=lambda each: each.at):
        match event:
            case emergency.Placed():
                row.caller, row.verified = name_typed(event.caller), event.verified
                row.call_id, row.service = event.call_id, event.service
                row.location = event.location or row.location
                if not row.answered_at:
                    row.callee, row.why = event.psap, event.why
            case emergency.Answered():
                row.why = row.why if event.psap == row.callee else event.why
                row.callee, row.answered_at = event.psap, iso(event.at)
                row.outcome = row.outcome if row.ended_at else "answered; no end is on record"
            case emergency.HandedOver():
                row.handed_over_to = event.to
            case emergency.Ended():
                row.outcome, row.ended_at = event.how, iso(event.at)
    return row
