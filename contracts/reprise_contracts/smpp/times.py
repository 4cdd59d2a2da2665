"""Times in the form YYMMDDhhmmsstnnp (§7.1.1)."""

import re
from contextlib import suppress
from datetime import UTC, datetime, timedelta, timezone

from reprise_contracts.smpp.pdu import SmppError, Status
from reprise_contracts.time import Millis

_TIME = re.compile("([0-9]{2})" * 6 + "([0-9])([0-9]{2})([-+R])")


def read_time(text: str, now: Millis, status: Status) -> Millis:
    """The instant. In a relative time, a year has 365 days and a month 30."""
    if found := _TIME.fullmatch(text):
        year, month, day, hour, minute, second, tenths, quarters = map(int, found.groups()[:-1])
        if (sign := found[9]) == "R":
            span = timedelta(365 * year + 30 * month + day, 3600 * hour + 60 * minute + second)
            return now + 1000 * int(span.total_seconds())
        with suppress(ValueError):
            zone = timezone(timedelta(minutes=15 * quarters * (-1 if sign == "-" else 1)))
            at = datetime(2000 + year, month, day, hour, minute, second, tzinfo=zone)
            return 1000 * int(at.timestamp()) + 100 * tenths
    raise SmppError(status, f"{text!r} is no time such as 000000000500000R or 271231235900000+")


def write_time(at: Millis) -> str:
    """In UTC. A receipt has the first ten digits."""
    return f"{datetime.fromtimestamp(at // 1000, UTC):%y%m%d%H%M%S}{at % 1000 // 100}00+"
