"""Advanced Mobile Location: a phone's position as an SMS (ETSI TS 103 625).

Version 1 is read and written. Of version 2, the position and its source are read.
"""

import math
from contextlib import suppress
from datetime import UTC, datetime

from reprise_contracts.location.shapes import Circle, Location, Point, Position
from reprise_contracts.sms import gsm7
from reprise_contracts.sms.text import OCTETS, UserData
from reprise_contracts.time import Millis

_MARK = 'A"ML='
_TIME = "%Y%m%d%H%M%S"
_METHODS = {"G": "GPS", "W": "802.11", "C": "Cell"}  # as PIDF-LO names them
_LETTERS = {method: letter for letter, method in _METHODS.items()}


def text_of(sms: UserData | str) -> str | None:
    """The AML text of a text SMS or a data SMS, with or without a fix. None if it is not AML."""
    if isinstance(sms, str):
        text = sms
    elif (decoded := sms.text) is not None:
        text = decoded
    else:
        # No count of septets comes with it, so seven bits of padding read as a last character.
        text = gsm7.decode(gsm7.unpack(sms.data, len(sms.data) * 8 // 7)).removesuffix("@")
    return text.strip() if text.lstrip().startswith(_MARK) else None


def read(sms: UserData | str) -> Location | None:
    """A Circle, or a Point if no radius is given. None unless this is AML with a fix."""
    pairs = (field.partition("=") for field in (text_of(sms) or "").split(";"))
    fields = {key.strip(): value.strip() for key, _, value in pairs}
    version, get = fields.get(_MARK[:-1]), fields.get
    if version == "1" and get("pm") != "N":
        lat, lon, radius = get("lt", ""), get("lg", ""), get("rd", "")
        return _location(lat, lon, radius, get("pm", ""), _timestamp(get("top", "")))
    if version == "2":
        lat, lon, radius, *_ = f"{get('lo', '')},,".split(",")
        return _location(lat, lon, radius, get("ls", ""), "")
    return None


def _location(lat: str, lon: str, radius: str, method: str, timestamp: str) -> Location | None:
    try:
        position = Position(float(lat), float(lon))
    except ValueError:
        return None
    if position == Position(0, 0):  # what a phone writes when it has no fix
        return None
    shape: Point | Circle = Point(position)
    with suppress(ValueError):
        if radius_m := float(radius):
            shape = Circle(position, radius_m)
    return Location(shape, method=_METHODS.get(method, ""), timestamp=timestamp)


def _timestamp(text: str) -> str:
    try:
        return f"{datetime.strptime(text, _TIME).isoformat()}Z"
    except ValueError:
        return ""


def write(
    location: Location | Circle | None,
    at: Millis,
    *,
    confidence: int = 68,
    imsi: str = "",
    imei: str = "",
    mcc: str = "",
    mnc: str = "",
) -> str:
    """The text for a fix made `at` that time. None, or a civic address, is written as no fix."""
    fields = {"lt": "+00.00000", "lg": "+000.00000", "rd": "N"}
    fields |= {"top": f"{datetime.fromtimestamp(at // 1000, UTC):{_TIME}}", "lc": "0", "pm": "N"}
    if location and (centre := location.centre):
        method = location.method if isinstance(location, Location) else ""
        fields |= {
            "lt": f"{centre.lat:+.5f}",
            "lg": f"{centre.lon:+.5f}",
            "rd": str(math.ceil(location.radius_m or 0)),
            "lc": str(confidence),
            "pm": _LETTERS.get(method, "G"),  # there is no letter for "unknown"
        }
    fields |= {"si": imsi, "ei": imei, "mcc": mcc, "mnc": mnc}
    text = f"{_MARK}1;{''.join(f'{key}={value};' for key, value in fields.items() if value)}ml="
    # The length counts its own digits.
    digits = len(str(len(text) + len(str(len(text)))))
    return f"{text}{len(text) + digits}"


def as_data(text: str, port: int) -> UserData:
    """An AML text as a data SMS, for the port that the country has chosen."""
    septets = b"".join(gsm7.SEPTETS.get(char, b"?") for char in text)
    return UserData(OCTETS, gsm7.pack(septets), b"\x05\x04" + port.to_bytes(2) + bytes(2))
