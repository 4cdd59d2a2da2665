"""Time stamps and validity periods (TS 23.040 §9.2.3.11, §9.2.3.12).

A stamp holds whole seconds of the years 2000 to 2099. Its zone is in minutes east of UTC.
"""

from datetime import datetime, timedelta, timezone
from typing import ClassVar, TypeAlias

from msgspec import Struct

from reprise_contracts.sms.errors import Cause, SmsError
from reprise_contracts.sms.octets import Reader
from reprise_contracts.time import Millis

_MINUTE, _HOUR, _DAY = 60_000, 3_600_000, 86_400_000
_WEST = 0x08


def write_stamp(at: Millis, zone_minutes: int = 0) -> bytes:
    quarters = abs(zone_minutes) // 15
    zone = timezone(timedelta(minutes=15 * quarters * (-1 if zone_minutes < 0 else 1)))
    digits = f"{datetime.fromtimestamp(at // 1000, zone):%y%m%d%H%M%S}{quarters:02}"
    octets = bytes.fromhex(digits[::-1])[::-1]
    return octets[:6] + bytes([octets[6] | _WEST * (zone_minutes < 0)])


def read_stamp(reader: Reader) -> tuple[Millis, int]:
    """The instant and its zone. Both are 0 if it is no date: that must not cost the text."""
    octets = reader.take(7, "time stamp")
    try:
        year, month, day, hour, minute, second = map(_decimal, octets[:6])
        zone_minutes = _decimal(octets[6] & ~_WEST) * (-15 if octets[6] & _WEST else 15)
        zone = timezone(timedelta(minutes=zone_minutes))
        local = datetime(2000 + year, month, day, hour, minute, second, tzinfo=zone)
    except ValueError:
        return 0, 0
    return int(local.timestamp()) * 1000, zone_minutes


def _decimal(octet: int) -> int:
    return int(f"{octet:02x}"[::-1])


class Relative(Struct, frozen=True, tag="sms.validity.relative"):
    FORMAT: ClassVar[int] = 0x10

    code: int  # 0 is five minutes, 167 a day, 255 is 63 weeks

    def until(self, now: Millis) -> Millis:
        if self.code <= 143:
            return now + (self.code + 1) * 5 * _MINUTE
        if self.code <= 167:
            return now + 12 * _HOUR + (self.code - 143) * 30 * _MINUTE
        if self.code <= 196:
            return now + (self.code - 166) * _DAY
        return now + (self.code - 192) * 7 * _DAY

    def __bytes__(self) -> bytes:
        return bytes([self.code])


class Absolute(Struct, frozen=True, omit_defaults=True, tag="sms.validity.absolute"):
    FORMAT: ClassVar[int] = 0x18

    at: Millis
    zone_minutes: int = 0

    def until(self, now: Millis) -> Millis:
        return self.at

    def __bytes__(self) -> bytes:
        return write_stamp(self.at, self.zone_minutes)


class Enhanced(Struct, frozen=True, tag="sms.validity.enhanced"):
    FORMAT: ClassVar[int] = 0x08

    octets: bytes  # seven: indicators, each saying whether another follows, and then the period

    def until(self, now: Millis) -> Millis | None:
        """None if it gives no period, or one in a reserved form."""
        octets = bytes(self)
        last = next((at for at, octet in enumerate(octets) if octet < 0x80), len(octets))
        match octets[0] & 0x07, list(octets[last + 1 :]):
            case 1, [code, *_]:
                return Relative(code).until(now)
            case 2, [seconds, *_] if seconds:
                return now + 1000 * seconds
            case 3, period if bytes(period[:3]).hex().isdecimal() and len(period) >= 3:
                hours, minutes, seconds = map(_decimal, period[:3])
                return now + hours * _HOUR + minutes * _MINUTE + 1000 * seconds
        return None

    def __bytes__(self) -> bytes:
        return self.octets[:7].ljust(7, b"\0")


Validity: TypeAlias = Relative | Absolute | Enhanced


def read_validity(reader: Reader, first_octet: int) -> Validity | None:
    match first_octet & 0x18:
        case Relative.FORMAT:
            return Relative(reader.octet("validity period"))
        case Enhanced.FORMAT:
            return Enhanced(reader.take(7, "validity period"))
        case Absolute.FORMAT:
            if not (validity := Absolute(*read_stamp(reader))).at:
                raise SmsError(Cause.INVALID_INFORMATION, "the validity period ends on no date")
            return validity
    return None
