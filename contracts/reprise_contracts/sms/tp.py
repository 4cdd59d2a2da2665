"""The transfer layer: what a phone and a service centre say to each other (TS 23.040 §9.2.2).

A reply path, and the optional parameters at the end of a report, are read past and not kept.
"""

from enum import IntEnum
from typing import TypeAlias

from msgspec import Struct

from reprise_contracts.sms import address
from reprise_contracts.sms.errors import Cause, SmsError
from reprise_contracts.sms.octets import Reader
from reprise_contracts.sms.text import UserData
from reprise_contracts.sms.times import Validity, read_stamp, read_validity, write_stamp
from reprise_contracts.time import Millis

# The first octet. A type means one thing from a phone and another towards it.
_TYPE, _DELIVER, _SUBMIT, _STATUS = 0x03, 0, 1, 2
_NO_MORE = _REJECT_DUPLICATES = 0x04
_REPORT = 0x20
_HEADER = 0x40
_NO_PARAMETERS = b"\0"


class Status(IntEnum):
    """Some values of TP-ST (§9.2.3.15). From 0x20 the centre still tries; from 0x40 it gave up."""

    DELIVERED = 0x00
    NO_RESPONSE_YET = 0x22
    REMOTE_ERROR = 0x40
    REJECTED = 0x42
    NOT_OBTAINABLE = 0x43
    EXPIRED = 0x46


class Failure(IntEnum):
    """Some values of TP-FCS (§9.2.3.22), the cause in a report."""

    CENTRE_BUSY = 0xC0
    INVALID_ADDRESS = 0xC3
    DUPLICATE = 0xC5
    MEMORY_FULL = 0xD3
    UNSPECIFIED = 0xFF


class Submit(Struct, frozen=True, omit_defaults=True, tag="sms.submit"):
    reference: int
    to: str
    user_data: UserData
    pid: int = 0
    report: bool = False  # the sender asks for a status report
    reject_duplicates: bool = False
    validity: Validity | None = None

    def valid_until(self, now: Millis) -> Millis | None:
        """`now` is when the centre took it. None leaves the choice to the centre."""
        return self.validity.until(now) if self.validity else None

    def __bytes__(self) -> bytes:
        first = _SUBMIT | _REJECT_DUPLICATES * self.reject_duplicates | _REPORT * self.report
        first |= _HEADER * bool(self.user_data.header)
        first |= self.validity.FORMAT if self.validity else 0
        return (
            bytes([first, self.reference])
            + address.write_tp(self.to)
            + bytes([self.pid, self.user_data.dcs])
            + bytes(self.validity or b"")
            + bytes(self.user_data)
        )


class Deliver(Struct, frozen=True, omit_defaults=True, tag="sms.deliver"):
    sender: str
    at: Millis  # when the centre took it
    user_data: UserData
    pid: int = 0
    more: bool = False  # other messages wait at the centre
    report: bool = False  # the sender will get a status report
    zone_minutes: int = 0

    def __bytes__(self) -> bytes:
        first = _DELIVER | _NO_MORE * (not self.more) | _REPORT * self.report
        return (
            bytes([first | _HEADER * bool(self.user_data.header)])
            + address.write_tp(self.sender)
            + bytes([self.pid, self.user_data.dcs])
            + write_stamp(self.at, self.zone_minutes)
            + bytes(self.user_data)
        )


class StatusReport(Struct, frozen=True, omit_defaults=True, tag="sms.status_report"):
    reference: int  # of the Submit
    recipient: str
    at: Millis  # when the centre took the Submit
    discharged_at: Millis
    status: int
    more: bool = False
    zone_minutes: int = 0

    def __bytes__(self) -> bytes:
        return (
            bytes([_STATUS | _NO_MORE * (not self.more), self.reference])
            + address.write_tp(self.recipient)
            + write_stamp(self.at, self.zone_minutes)
            + write_stamp(self.discharged_at, self.zone_minutes)
            + bytes([self.status])
        )


class SubmitReport(Struct, frozen=True, omit_defaults=True, tag="sms.submit_report"):
    at: Millis
    cause: int | None = None  # a Failure, in an RP-ERROR only
    zone_minutes: int = 0

    def __bytes__(self) -> bytes:
        return _report(_SUBMIT, self.cause) + write_stamp(self.at, self.zone_minutes)


class DeliverReport(Struct, frozen=True, omit_defaults=True, tag="sms.deliver_report"):
    cause: int | None = None  # a Failure, in an RP-ERROR only

    def __bytes__(self) -> bytes:
        return _report(_DELIVER, self.cause)


Tpdu: TypeAlias = Submit | Deliver | StatusReport
Report: TypeAlias = SubmitReport | DeliverReport


def _report(first: int, cause: int | None) -> bytes:
    return bytes([first] if cause is None else [first, cause]) + _NO_PARAMETERS


def read(octets: bytes, from_phone: bool) -> Tpdu:
    """The TPDU of an RP-DATA. Octets after its end are ignored."""
    reader = Reader(octets)
    first = reader.octet("TPDU")
    kind = first & _TYPE
    if not from_phone:
        if kind == _SUBMIT:
            raise SmsError(Cause.INCORRECT_MESSAGE, "an SMS-SUBMIT cannot be sent to a phone")
        # §9.2.3.1: a phone takes the reserved type for an SMS-DELIVER.
        return _status_report(reader, first) if kind == _STATUS else _deliver(reader, first)
    if kind == _SUBMIT:
        return _submit(reader, first)
    if kind == _STATUS:
        raise SmsError(Cause.NOT_IMPLEMENTED, "SMS-COMMAND is not supported")
    raise SmsError(Cause.INCORRECT_MESSAGE, "RP-DATA from a phone must hold an SMS-SUBMIT")


def read_report(octets: bytes, from_phone: bool, failed: bool) -> Report:
    """The TPDU of an RP-ACK or, if `failed`, of an RP-ERROR."""
    reader = Reader(octets)
    if reader.octet("report") & _TYPE != (_DELIVER if from_phone else _SUBMIT):
        raise SmsError(Cause.INCORRECT_MESSAGE, "the TPDU is not a report")
    cause = reader.octet("failure cause") if failed else None
    if from_phone:
        return DeliverReport(cause)
    while reader.octet("parameter indicator") & 0x80:  # another one follows
        pass
    at, zone_minutes = read_stamp(reader)
    return SubmitReport(at, cause, zone_minutes)


def _submit(reader: Reader, first: int) -> Submit:
    reference, to = reader.octet("message reference"), address.read_tp(reader)
    pid, dcs = reader.take(2, "protocol and coding")
    validity = read_validity(reader, first)
    user_data = UserData.read(reader, dcs, bool(first & _HEADER))
    report, reject_duplicates = bool(first & _REPORT), bool(first & _REJECT_DUPLICATES)
    return Submit(reference, to, user_data, pid, report, reject_duplicates, validity)


def _deliver(reader: Reader, first: int) -> Deliver:
    sender = address.read_tp(reader)
    pid, dcs = reader.take(2, "protocol and coding")
    at, zone_minutes = read_stamp(reader)
    user_data = UserData.read(reader, dcs, bool(first & _HEADER))
    more, report = not first & _NO_MORE, bool(first & _REPORT)
    return Deliver(sender, at, user_data, pid, more, report, zone_minutes)


def _status_report(reader: Reader, first: int) -> StatusReport:
    reference, recipient = reader.octet("message reference"), address.read_tp(reader)
    (at, zone_minutes), (discharged_at, _) = read_stamp(reader), read_stamp(reader)
    status, more = reader.octet("status"), not first & _NO_MORE
    return StatusReport(reference, recipient, at, discharged_at, status, more, zone_minutes)
