"""When a worker's process started, and whether that was after a crash."""

from collections.abc import Mapping
from typing import NamedTuple

from reprise.ops.monitoring.activity import RECENT
from reprise.runtime.base.clock import now
from reprise_contracts.time import iso


class Life(NamedTuple):
    started_at: str | None = None
    restarts: int | None = None
    crashed_lately: bool = False


def life_in(counters: Mapping[str, int]) -> Life:
    """Of an answer to the roll call. A worker of 0.1.0 does not tell."""
    if not (at := counters.get("started_at")):
        return Life()
    restarts = counters.get("process_restarts", 0)
    return Life(iso(at), restarts, restarts > 0 and now() < at + RECENT)
