"""Events as people see them: times as dates, their authors, and nothing sealed."""

from typing import Any, TypeAlias

import msgspec

from reprise_contracts.author import UNKNOWN
from reprise_contracts.log.aggregate import Record
from reprise_contracts.log.backup import read_backup
from reprise_contracts.log.subscription import Provisioned, SubscriptionEvent
from reprise_contracts.time import iso

View: TypeAlias = dict[str, Any]

_HIDDEN = (
    "order",
    "session",
    "probe",
    "credentials",
    "sealed",
    "generation",
    "path",
    "restoration",
    "former",
)


def event_views(sequence: int, record: Record[Any, Any]) -> list[View]:
    """First come those that the record has brought along from a subscriber's former number."""
    head = {"sequence": sequence, "time": iso(record.at), "key": record.key}
    former = [e for event in record.events if isinstance(event, Provisioned) for e in event.former]
    own = [head | shown(msgspec.to_builtins(event)) | _author(record) for event in record.events]
    return [*former, *own]


def _author(record: Record[Any, Any]) -> View:
    if record.by:
        return {"by": record.by.name or None, "way": record.by.how}
    is_a_change = isinstance(record.events[0], SubscriptionEvent)
    return {"by": None, "way": UNKNOWN} if is_a_change else {}


def shown(fields: dict[str, Any]) -> dict[str, Any]:
    """For people: times as dates, the backup data as its contacts, and nothing sealed."""
    view: dict[str, Any] = {}
    for name, value in fields.items():
        if name == "backup":
            view["contacts"] = [each.contact for each in read_backup(value).live(0)]
        elif name.endswith(("_at", "until")) or name in ("at", "since"):
            view[name] = iso(value) if value else None
        elif name not in _HIDDEN:
            view[name] = _within(value)
    return view


def _within(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return list(map(_within, value))
    return shown(value) if isinstance(value, dict) else value
