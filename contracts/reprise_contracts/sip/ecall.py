"""An eCall's minimum set of data (EN 15722), and its acknowledgement (RFC 8147)."""

from html import escape

from msgspec import Struct

from reprise_contracts.sip.additional_data import BY_REFERENCE
from reprise_contracts.sip.multipart import Part

PACKAGE = "EmergencyCallData.eCall.MSD"
CONTENT_TYPE = f"application/{PACKAGE}".lower()

_VIN_LETTERS = "0123456789ABCDEFGHJKLMNPRSTUVWXYZ"
_FUELS = ("petrol", "diesel", "natural gas", "propane", "electric", "hydrogen", "other")
_MILLIARCSECONDS = 3_600_000  # in a degree
_UNKNOWN = 255


class Msd(Struct, frozen=True):
    automatic: bool
    test: bool
    vin: str
    fuels: tuple[str, ...]
    position: tuple[float, float] | None  # latitude and longitude
    trusted: bool  # by the vehicle, of its position
    heading: int | None  # degrees
    occupants: int | None


class _Bits:
    def __init__(self, data: bytes) -> None:
        self._value, self._left = int.from_bytes(data), 8 * len(data)

    def take(self, count: int = 1) -> int:
        if count > self._left:
            raise ValueError("it is cut short")
        self._left -= count
        return self._value >> self._left & ((1 << count) - 1)

    def refuse_extension(self, what: str) -> None:
        if self.take():
            raise ValueError(f"its {what} is of a later edition")


def read(data: bytes) -> Msd:
    """Versions 2 and 3, in unaligned PER. Additions at the end are skipped. Raises ValueError."""
    bits = _Bits(data[:256])
    if (version := bits.take(8)) not in (2, 3):
        raise ValueError(f"its version is {version}, and only 2 and 3 are known")
    if (length := bits.take(15) if bits.take() else bits.take(7)) > len(data) - 2:
        raise ValueError("it is cut short")
    bits = _Bits(data[2 + (length > 127) :][:length])
    bits.take(3)  # whether there are additions
    earlier_positions = 2 if version == 3 else bits.take() + bits.take()
    has_occupants = bits.take()
    bits.take(8)  # which message of the call it is
    automatic, test, trusted = (bool(bits.take()) for _ in range(3))
    bits.refuse_extension("vehicle type")
    bits.take(5 if version == 3 else 4)
    letters = [bits.take(6) for _ in range(17)]
    if max(letters) >= len(_VIN_LETTERS):
        raise ValueError("its VIN has a letter that no VIN has")
    bits.refuse_extension("list of fuels")
    stated = [fuel for fuel in _FUELS if bits.take()]
    fuels = tuple(fuel for fuel in stated if bits.take())
    bits.take(32)  # the time
    lat, lon = ((bits.take(32) - (1 << 31)) / _MILLIARCSECONDS for _ in range(2))
    direction = bits.take(8)
    bits.take(20 * earlier_positions)
    occupants = bits.take(8) if has_occupants else _UNKNOWN
    return Msd(
        automatic,
        test,
        "".join(_VIN_LETTERS[each] for each in letters),
        fuels,
        (lat, lon) if abs(lat) <= 90 and abs(lon) <= 180 else None,
        trusted,
        2 * direction if direction < 180 else None,
        None if occupants == _UNKNOWN else occupants,
    )


def acknowledgement(content_id: str, of: str, *, received: bool) -> Part:
    """`of` is the Content-ID of the data."""
    document = (
        '<?xml version="1.0" encoding="UTF-8"?>\r\n'
        '<EmergencyCallData.Control xmlns="urn:ietf:params:xml:ns:EmergencyCallData:control">'
        f'<ack received="{str(received).lower()}" ref="{escape(of)}"/></EmergencyCallData.Control>'
    )
    kind, named = "application/EmergencyCallData.Control+xml", ("Content-ID", f"<{content_id}>")
    return Part.of(kind, document.encode(errors="replace"), named, BY_REFERENCE)
