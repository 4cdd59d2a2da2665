"""The relay layer: the body of a SIP MESSAGE that carries an SMS (TS 24.011 §7.3, TS 24.341)."""

from contextlib import suppress
from typing import TypeAlias

from msgspec import Struct
from msgspec.structs import replace

from reprise_contracts.sms import address, tp
from reprise_contracts.sms.errors import Cause as Cause
from reprise_contracts.sms.errors import SmsError
from reprise_contracts.sms.octets import Reader, counted

CONTENT_TYPE = "application/vnd.3gpp.sms"

# Each type as a phone sends it. Towards a phone it is one more.
_DATA, _ACK, _ERROR, _MEMORY_AVAILABLE = 0, 2, 4, 6
_USER_DATA = b"\x41"


class Data(Struct, frozen=True, tag="sms.rp.data"):
    reference: int
    from_phone: bool
    centre: str  # the service centre's number, or empty
    tpdu: tp.Tpdu

    def __bytes__(self) -> bytes:
        ends = ("", self.centre) if self.from_phone else (self.centre, "")
        return (
            _head(_DATA, self.from_phone, self.reference)
            + b"".join(map(address.write_rp, ends))
            + counted(bytes(self.tpdu))
        )


class Ack(Struct, frozen=True, omit_defaults=True, tag="sms.rp.ack"):
    reference: int
    from_phone: bool
    report: tp.Report | None = None

    def __bytes__(self) -> bytes:
        return _head(_ACK, self.from_phone, self.reference) + _write_report(self.report, False)


class Error(Struct, frozen=True, omit_defaults=True, tag="sms.rp.error"):
    reference: int
    from_phone: bool
    cause: int
    report: tp.Report | None = None

    def __bytes__(self) -> bytes:
        head = _head(_ERROR, self.from_phone, self.reference)
        return head + counted(bytes([self.cause])) + _write_report(self.report, True)


class MemoryAvailable(Struct, frozen=True, tag="sms.rp.memory_available"):
    reference: int

    @property
    def from_phone(self) -> bool:
        return True

    def __bytes__(self) -> bytes:
        return _head(_MEMORY_AVAILABLE, True, self.reference)


Rpdu: TypeAlias = Data | Ack | Error | MemoryAvailable


def read(body: bytes) -> Rpdu:
    """Raises SmsError, and nothing else. Octets after the end are ignored."""
    reader = Reader(body)
    first, reference = reader.take(2, "type and reference")
    try:
        return _read(reader, first & 0x07, reference)
    except SmsError as error:
        error.reference = reference
        raise


def _read(reader: Reader, kind: int, reference: int) -> Rpdu:
    from_phone = kind % 2 == 0
    if kind in (_DATA, _DATA + 1):
        origin, destination = address.read_rp(reader), address.read_rp(reader)
        tpdu = tp.read(reader.counted("TPDU"), from_phone)
        return Data(reference, from_phone, destination if from_phone else origin, tpdu)
    if kind in (_ACK, _ACK + 1):
        return Ack(reference, from_phone, _read_report(reader, from_phone, False))
    if kind in (_ERROR, _ERROR + 1):
        cause = Reader(reader.counted("cause")).octet("cause") & 0x7F
        return Error(reference, from_phone, cause, _read_report(reader, from_phone, True))
    if kind == _MEMORY_AVAILABLE:
        return MemoryAvailable(reference)
    raise SmsError(Cause.UNKNOWN_TYPE, f"there is no RP message of type {kind}")


def _head(kind: int, from_phone: bool, reference: int) -> bytes:
    return bytes([kind if from_phone else kind + 1, reference])


def _write_report(report: tp.Report | None, failed: bool) -> bytes:
    if report is None:
        return b""
    # Only the RP type tells a reader whether the report has a cause, so the two must agree.
    cause = (report.cause or tp.Failure.UNSPECIFIED) if failed else None
    return _USER_DATA + counted(bytes(replace(report, cause=cause)))


def _read_report(reader: Reader, from_phone: bool, failed: bool) -> tp.Report | None:
    """A broken report counts as none: refusing an RP-ACK for it would deliver the text twice."""
    with suppress(SmsError):
        if reader.take(1, "report") == _USER_DATA:
            return tp.read_report(reader.counted("report"), from_phone, failed)
    return None
