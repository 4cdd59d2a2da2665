"""The lines that a process prints: plain or JSON, with the trace id of the work in hand."""

import json
import logging
from contextvars import ContextVar
from datetime import UTC, datetime
from typing import Literal, TypeAlias

from reprise.runtime.base.clock import steady
from reprise_contracts.time import Millis

Format: TypeAlias = Literal["text", "json"]

# Set for the task that handles an envelope or a question, and so for all that it starts. Outside
# of one, a record may bring its own: `extra={"traceparent": ...}`.
traceparent: ContextVar[str] = ContextVar("traceparent", default="")

_QUIET: Millis = 10_000


def configure(process: str, form: Format) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(JsonLines(process) if form == "json" else PlainLines(process))
    logging.basicConfig(handlers=[handler])
    logging.captureWarnings(True)
    logging.getLogger("reprise").setLevel(logging.INFO)


def _ids(record: logging.LogRecord) -> dict[str, str]:
    parts = getattr(record, "traceparent", traceparent.get()).split("-")
    return {"trace_id": parts[1], "span_id": parts[2]} if len(parts) == 4 else {}


class PlainLines(logging.Formatter):
    def __init__(self, process: str) -> None:
        super().__init__(f"%(asctime)s {process} %(levelname)s %(message)s")

    def formatMessage(self, record: logging.LogRecord) -> str:
        line = super().formatMessage(record)
        return f"{line} trace={ids['trace_id']}" if (ids := _ids(record)) else line


class JsonLines(logging.Formatter):
    def __init__(self, process: str) -> None:
        super().__init__()
        self._process = process

    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "process": self._process,
            "logger": record.name,
            "message": record.getMessage(),
            **_ids(record),
        }
        if record.exc_info:
            line["exception"] = self.formatException(record.exc_info)
        return json.dumps(line)


class Notices:
    """Of each kind, one line in ten seconds. The next says how many were left out."""

    def __init__(self, logger: logging.Logger) -> None:
        self._logger = logger
        self._kinds: dict[str, tuple[Millis, int]] = {}

    def log(self, level: int, kind: str, message: str, trace: str = "") -> None:
        """There must be few kinds: make none from what a sender chooses."""
        quiet_until, left_out = self._kinds.get(kind, (0, 0))
        if (at := steady()) < quiet_until:
            self._kinds[kind] = quiet_until, left_out + 1
            return
        self._kinds[kind] = at + _QUIET, 0
        more = f" (and {left_out} more since the last such line)" if left_out else ""
        self._logger.log(level, "%s%s", message, more, extra={"traceparent": trace})
