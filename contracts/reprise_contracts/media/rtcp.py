"""Compound RTCP packets (RFC 3550 §6): reports, the canonical name, and BYE."""

import struct

from msgspec import Struct
from msgspec.structs import astuple

from reprise_contracts.time import Millis

_SR, _RR, _SDES, _BYE = 200, 201, 202, 203
_CNAME = 1
_HEADER = struct.Struct("!BBH")
_SENT = struct.Struct("!QIII")
_BLOCK = struct.Struct("!IB3sIIII")
_MOST_BLOCKS = 31
_NTP_TO_UNIX_S = 2_208_988_800


class Sent(Struct, frozen=True):
    """What a sender says of its own stream (§6.4.1)."""

    ntp_time: int
    timestamp: int  # the same instant on the RTP clock
    packets: int
    octets: int


class Block(Struct, frozen=True):
    """How one source is being received."""

    ssrc: int
    fraction_lost: int  # in 256ths, since the last report
    lost: int
    highest_sequence: int
    jitter: int  # in ticks of the RTP clock
    last_report: int = 0  # the `short_time` of that source's latest sender report
    since_report: int = 0  # in 65536ths of a second

    def __bytes__(self) -> bytes:
        ssrc, fraction, lost, *rest = astuple(self)
        clamped = max(-(2**23), min(lost, 2**23 - 1)).to_bytes(3, signed=True)
        return _BLOCK.pack(ssrc, fraction, clamped, *(each % 2**32 for each in rest))


class Report(Struct, frozen=True):
    """All that one datagram says of its sender. With `sent` it is an SR, and otherwise an RR."""

    ssrc: int
    cname: bytes = b""
    sent: Sent | None = None
    blocks: tuple[Block, ...] = ()
    bye: bool = False

    def __bytes__(self) -> bytes:
        ssrc = report = self.ssrc.to_bytes(4)
        if self.sent:
            ntp_time, *counts = astuple(self.sent)
            report += _SENT.pack(ntp_time, *(each % 2**32 for each in counts))
        report += b"".join(map(bytes, self.blocks))
        chunk = ssrc + bytes([_CNAME, len(self.cname)]) + self.cname
        return (
            _packet(_SR if self.sent else _RR, len(self.blocks), report)
            + _packet(_SDES, 1, chunk + bytes(4 - len(chunk) % 4))
            + (_packet(_BYE, 1, ssrc) if self.bye else b"")
        )


def parse_report(data: bytes) -> Report | None:
    """None for what fails the checks of §A.2. Packets of other types are read past."""
    packets = _split(data)
    if not packets or packets[0][0] not in (_SR, _RR):
        return None
    ssrc = packets[0][2][:4]
    cname, sent, bye = b"", None, False
    blocks: list[Block] = []
    for kind, count, body in packets:
        if kind in (_SR, _RR):
            start = 4 + _SENT.size * (kind == _SR)
            if (end := start + count * _BLOCK.size) > len(body):
                return None
            if body[:4] == ssrc:
                sent = Sent(*_SENT.unpack_from(body, 4)) if kind == _SR else sent
                blocks += [
                    Block(source, fraction, int.from_bytes(lost, signed=True), *rest)
                    for source, fraction, lost, *rest in _BLOCK.iter_unpack(body[start:end])
                ]
        elif kind == _SDES and count and body[:4] == ssrc:
            cname = _cname(body[4:])
        elif kind == _BYE:
            bye |= any(body[at : at + 4] == ssrc for at in range(0, 4 * count, 4))
    return Report(int.from_bytes(ssrc), cname, sent, tuple(blocks[:_MOST_BLOCKS]), bye)


def is_reduced(data: bytes) -> bool:
    """Whether it is RTCP with no report in front (RFC 5506). baresip opens a NAT with such."""
    packets = _split(data)
    return bool(packets) and _SDES <= packets[0][0] <= 223


def ntp_time(at: Millis) -> int:
    """Seconds since 1900, with 32 bits of fraction."""
    return ((at + 1000 * _NTP_TO_UNIX_S << 32) // 1000) % 2**64


def short_time(ntp: int) -> int:
    """The middle 32 bits, by which a block names a sender report."""
    return (ntp >> 16) % 2**32


def _packet(kind: int, count: int, body: bytes) -> bytes:
    return _HEADER.pack(0x80 | count, kind, len(body) // 4) + body


def _split(data: bytes) -> list[tuple[int, int, bytes]]:
    """The type, count and body of each packet, or nothing if their lengths do not add up."""
    packets, at = [], 0
    while at + _HEADER.size <= len(data):
        flags, kind, words = _HEADER.unpack_from(data, at)
        if flags >> 6 != 2:
            return []
        start, at = at + 4, at + 4 + 4 * words
        packets.append((kind, flags & 31, data[start:at]))
    return packets if at == len(data) else []


def _cname(items: bytes) -> bytes:
    at = 0
    while at + 2 <= len(items) and items[at]:
        kind, start, at = items[at], at + 2, at + 2 + items[at + 1]
        if kind == _CNAME:
            return items[start:at]
    return b""
