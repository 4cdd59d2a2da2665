"""A PDU's header, with the commands and the statuses that it can hold (§3.2, §5.1)."""

import struct
from enum import IntEnum
from typing import Self

from msgspec import Struct

_HEADER = struct.Struct(">IIII")
HEADER_BYTES = _HEADER.size
RESPONSE = 0x8000_0000
LAST_SEQUENCE = 0x7FFF_FFFF


class Command(IntEnum):
    BIND_RECEIVER = 0x01
    BIND_TRANSMITTER = 0x02
    QUERY_SM = 0x03
    SUBMIT_SM = 0x04
    DELIVER_SM = 0x05
    UNBIND = 0x06
    REPLACE_SM = 0x07
    CANCEL_SM = 0x08
    BIND_TRANSCEIVER = 0x09
    ENQUIRE_LINK = 0x15
    SUBMIT_MULTI = 0x21
    DATA_SM = 0x103
    GENERIC_NACK = RESPONSE


class Status(IntEnum):
    """The specification's names, without their ESME_R."""

    OK = 0x00
    INVMSGLEN = 0x01
    INVCMDLEN = 0x02
    INVCMDID = 0x03
    INVBNDSTS = 0x04
    ALYBND = 0x05
    SYSERR = 0x08
    INVSRCADR = 0x0A
    INVDSTADR = 0x0B
    INVMSGID = 0x0C
    BINDFAIL = 0x0D
    INVPASWD = 0x0E
    INVSYSID = 0x0F
    CANCELFAIL = 0x11
    REPLACEFAIL = 0x13
    MSGQFUL = 0x14
    INVSERTYP = 0x15
    INVESMCLASS = 0x43
    SUBMITFAIL = 0x45
    INVSRCTON = 0x48
    INVDSTTON = 0x50
    INVSYSTYP = 0x53
    INVREPFLAG = 0x54
    THROTTLED = 0x58
    INVSCHED = 0x61
    INVEXPIRY = 0x62
    INVDFTMSGID = 0x63
    X_T_APPN = 0x64
    INVOPTPARSTREAM = 0xC0
    OPTPARNOTALLWD = 0xC1
    INVPARLEN = 0xC2
    MISSINGOPTPARAM = 0xC3
    INVOPTPARAMVAL = 0xC4
    UNKNOWNERR = 0xFF


class SmppError(ValueError):
    """The status for the peer, and the cause for the operator. That never quotes a text."""

    def __init__(self, status: Status, cause: str) -> None:
        super().__init__(cause)
        self.status = status


class Pdu(Struct, frozen=True):
    command: int
    sequence: int
    body: bytes = b""
    status: int = Status.OK

    @classmethod
    def begin(cls, header: bytes) -> tuple[Self, int]:
        """The PDU without its body, and the length that it claims in all."""
        length, command, status, sequence = _HEADER.unpack(header)
        return cls(command, sequence, status=status), length

    def __bytes__(self) -> bytes:
        length = HEADER_BYTES + len(self.body)
        return _HEADER.pack(length, self.command, self.status, self.sequence) + self.body

    @property
    def is_response(self) -> bool:
        return bool(self.command & RESPONSE)

    @property
    def is_known(self) -> bool:
        return self.command in _NAMES

    @property
    def name(self) -> str:
        return _NAMES.get(self.command, "unknown_command")

    def answer(self, body: bytes = b"") -> "Pdu":
        return Pdu(self.command | RESPONSE, self.sequence, body)

    def refusal(self, status: Status) -> "Pdu":
        """It has no body (§4.4.2). An unknown command or a wrong length gets generic_nack."""
        is_understood = self.is_known and status is not Status.INVCMDLEN
        return Pdu(RESPONSE | self.command * is_understood, self.sequence, status=status)


_NAMES = {command.value: command.name.lower() for command in Command}
