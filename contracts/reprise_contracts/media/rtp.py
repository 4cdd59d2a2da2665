"""RTP packets (RFC 3550 §5.1). Contributing sources, extensions and padding are read past."""

import struct

from msgspec import Struct

_HEADER = struct.Struct("!BBHII")
_VERSION, _PADDING, _EXTENSION, _MARKER = 0x80, 0x20, 0x10, 0x80


class Packet(Struct, frozen=True, gc=False):
    payload_type: int
    sequence: int  # this and the next are written modulo their size
    timestamp: int
    ssrc: int
    payload: bytes
    marker: bool = False

    def __bytes__(self) -> bytes:
        kind = self.payload_type | _MARKER * self.marker
        counters = self.sequence % 2**16, self.timestamp % 2**32
        return _HEADER.pack(_VERSION, kind, *counters, self.ssrc) + self.payload


def parse_packet(data: bytes) -> Packet | None:
    """None for what is not RTP, since a media port also gets STUN, RTCP and keep-alives."""
    if len(data) < _HEADER.size:
        return None
    flags, kind, sequence, timestamp, ssrc = _HEADER.unpack_from(data)
    if flags & 0xC0 != _VERSION or 192 <= kind <= 223:  # RTCP: RFC 5761 §4
        return None
    start = _HEADER.size + 4 * (flags & 15)
    if flags & _EXTENSION:
        start += 4 + 4 * int.from_bytes(data[start + 2 : start + 4])
    end = len(data) - (data[-1] if flags & _PADDING else 0)
    if start > end:
        return None
    return Packet(kind & 0x7F, sequence, timestamp, ssrc, data[start:end], bool(kind & _MARKER))


def ticks_between(earlier: int, later: int) -> int:
    """The distance of two timestamps, which wrap. Negative if `later` is not."""
    return (later - earlier + 2**31) % 2**32 - 2**31
