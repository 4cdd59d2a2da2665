"""Writes subscribers as CSV that the reader gives back exactly."""

import csv
from collections.abc import Iterable
from typing import TextIO

from msgspec import structs

from reprise.ops.sheet.cells import guarded
from reprise.ops.sheet.columns import PARSERS, SECRETS
from reprise_contracts.subscriber import Credentials, Subscriber


def write(
    rows: Iterable[tuple[Subscriber, Credentials | None]],
    out: TextIO,
    secrets: bool,
    *,
    header: bool = True,
) -> None:
    """Without `secrets`, their columns are left out altogether."""
    names = _columns(secrets)
    defaults = Subscriber().by_column() | structs.asdict(Credentials())
    writer = csv.writer(out, lineterminator="\n")
    if header:
        writer.writerow(names)
    for subscriber, credentials in rows:
        values = record(subscriber, credentials, secrets)
        # A blank amf keeps the stored one, so a SIM's is written even if it is the default.
        always = "amf" if values.get("k") else None
        writer.writerow(
            "" if values[name] == defaults[name] and name != always else _cell(values[name])
            for name in names
        )


def record(
    subscriber: Subscriber, credentials: Credentials | None, secrets: bool
) -> dict[str, object]:
    """A row's values by their columns."""
    values = subscriber.by_column() | structs.asdict(credentials or Credentials())
    return {name: values[name] for name in _columns(secrets)}


def _columns(secrets: bool) -> list[str]:
    return [name for name in PARSERS if name != "op" and (secrets or name not in SECRETS)]


def _cell(value: object) -> str:
    match value:
        case bool():
            return "yes" if value else "no"
        case tuple():
            return guarded(" ".join(map(str, value)))
    return guarded(str(value))
