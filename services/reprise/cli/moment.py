"""A time as it is typed on a command line."""

import re
from contextlib import suppress
from datetime import UTC, datetime, time, timedelta

from reprise.cli.options import UsageError
from reprise.cli.output import printable
from reprise_contracts.time import Millis

_UNIT_MS = {"s": 1000, "m": 60_000, "h": 3_600_000, "d": 86_400_000}
_SPAN = re.compile(r"(\d{1,9}(?:\.\d+)?) ?([smhd])")
_EPOCH = datetime.fromtimestamp(0, UTC)


def moment(text: str, now: Millis) -> Millis:
    """An ISO time, the last `HH:MM[:SS]`, or a span ago. With no zone it is local time."""
    with suppress(ValueError, OverflowError):
        if (at := _read(text.strip().lower(), now)) >= 0:
            return at
    raise UsageError(
        f"cannot read the time '{printable(text)}'; write it as 2026-03-01T14:30:00Z, as "
        "'2026-03-01 14:30' or 14:30 in local time, or as 90s, 10m, 2h or 1d for that long ago"
    )


def _read(text: str, now: Millis) -> Millis:
    if text == "now":
        return now
    if re.fullmatch(rf"-?({_SPAN.pattern} ?)+(ago)?", text):
        return now - round(sum(float(n) * _UNIT_MS[unit] for n, unit in _SPAN.findall(text)))
    if clock := re.match(r"(\d\d?):", text):
        of_day = time.fromisoformat("0" * (2 - len(clock[1])) + text.upper())
        today = datetime.fromtimestamp(now / 1000, of_day.tzinfo).date()
        days = (today, today - timedelta(days=1))
        return next(at for day in days if (at := _millis(datetime.combine(day, of_day))) <= now)
    return _millis(datetime.fromisoformat(text.upper()))


def _millis(when: datetime) -> Millis:
    return (when.astimezone(UTC) - _EPOCH) // timedelta(milliseconds=1)
