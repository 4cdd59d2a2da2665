"""Writes subscribers as CSV that the reader gives back exactly."""

import csv
from collections.abc import Iterable
from typing import TextIO

from msgspec import structs

from reprise.runtime.sheet.cells import guarded
from reprise.runtime.sheet.columns import PARSERS, SECRETS
from reprise_contracts.subscriber import Credentials, Subscriber


def write(
    rows: Iterable[tuple[Subscriber, Credentials | None]],
    out: TextIO,
    secrets: bool,
    *,
    header: bool = True,
) -> None:
    """Without `secrets`, their columns are left out altogether."""
    names = [name for name in PARSERS if name != "op" and (secrets or name not in SECRETS)]
    defaults = structs.asdict(Subscriber()) | structs.asdict(Credentials())
    writer = csv.writer(out, lineterminator="\n")
    if header:
        writer.writerow(names)
    for subscriber, credentials in rows:
        values = structs.asdict(subscriber) | structs.asdict(credentials or Credentials())
        # A blank amf keeps the stored one, so a SIM's is written even if it is the default.
        always = "amf" if values["k"] else None
        writer.writerow(
            "" if values[name] == defaults[name] and name != always else _cell(values[name])
            for name in names
        )


def _cell(value: object) -> str:
    match value:
        case bool():
            return "yes" if value else "no"
        case tuple():
            return guarded(" ".join(map(str, value)))
    return guarded(str(value))
