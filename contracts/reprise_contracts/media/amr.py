"""AMR and AMR-WB frames in RTP payloads, bandwidth-efficient or octet-aligned (RFC 4867 §4).

One channel, without CRCs, robust sorting or interleaving, as TS 26.114 §7.4.2 has it.
"""

from collections.abc import Mapping
from typing import NamedTuple

NO_DATA = 15
NO_REQUEST = 15
MOST_FRAMES = 12  # a maxptime of 240 ms. It also bounds the work that one packet can cause.


class Band(NamedTuple):
    """AMR or AMR-WB. The frame types below `sid` are its modes, from the slowest up."""

    name: str
    sid: int
    bits: Mapping[int, int]  # by frame type. A type that is not here spoils its packet (§4.3.2).

    @property
    def modes(self) -> range:
        return range(self.sid)


# TS 26.101 table 1a and TS 26.201 table 1a. AMR-WB's type 14 stands for speech that was lost.
NARROW = Band("AMR", 8, dict(enumerate([95, 103, 118, 134, 148, 159, 204, 244, 39])) | {15: 0})
WIDE = Band(
    "AMR-WB", 9, dict(enumerate([132, 177, 253, 285, 317, 365, 397, 461, 477, 40])) | {14: 0, 15: 0}
)
BANDS = {band.name: band for band in (NARROW, WIDE)}


class Frame(NamedTuple):
    """20 ms of speech, a description of silence, or nothing."""

    type: int
    data: bytes = b""  # filled to a whole byte with zeros
    good: bool = True


class Payload(NamedTuple):
    frames: tuple[Frame, ...]
    request: int = NO_REQUEST  # the CMR: the fastest mode that its sender wants to get


class Parameters(NamedTuple):
    """What `a=fmtp` says that matters to us (§8.1)."""

    octet_aligned: bool = False
    modes: tuple[int, ...] = ()  # in rising order. None are named if all may be used.

    def __str__(self) -> str:
        named = [f"mode-set={','.join(map(str, self.modes))}"] if self.modes else []
        aligned = ["octet-align=1"] if self.octet_aligned else []
        return ";".join([*named, *aligned, "mode-change-capability=2", "max-red=0"])


def parse_parameters(band: Band, fmtp: str) -> Parameters:
    """Raises ValueError if they cannot be read, or ask for a form that is not read here."""
    pairs = (each.partition("=") for each in fmtp.lower().split(";"))
    given = {name.strip(): value.strip() if sign else "1" for name, sign, value in pairs}
    for name in "crc", "robust-sorting", "interleaving":
        if given.get(name, "0") != "0":
            raise ValueError(f"{band.name} with {name} is not supported")
    if (aligned := given.get("octet-align", "0")) not in ("0", "1"):
        raise ValueError("octet-align must be 0 or 1")
    named = {mode.strip() for mode in given["mode-set"].split(",")} if "mode-set" in given else ()
    modes = tuple(mode for mode in band.modes if str(mode) in named)
    if len(modes) != len(named):
        raise ValueError(f"mode-set must name modes from 0 to {band.modes[-1]}")
    return Parameters(aligned == "1", modes)


def pack(band: Band, payload: Payload, octet_aligned: bool) -> bytes:
    if not 0 < len(payload.frames) <= MOST_FRAMES:
        raise ValueError(f"a payload holds 1 to {MOST_FRAMES} frames")
    fields = [(payload.request, 4)]
    for number, frame in enumerate(payload.frames, 1):
        more = number < len(payload.frames)
        fields.append((more << 5 | frame.type << 1 | frame.good, 6))
    for frame in payload.frames:
        size = _size(band, frame.type)
        if len(frame.data) != _bytes_for(size):
            raise ValueError(f"a frame of type {frame.type} has {_bytes_for(size)} bytes")
        fields.append((int.from_bytes(frame.data) >> -size % 8, size))
    bits = length = 0
    for value, size in fields:
        filling = -size % 8 if octet_aligned else 0
        bits, length = (bits << size | value) << filling, length + size + filling
    return (bits << -length % 8).to_bytes(_bytes_for(length))


def unpack(band: Band, data: bytes, octet_aligned: bool) -> Payload:
    """Raises ValueError unless the length is just what the table of contents says (§4.5.1)."""
    bits, left = int.from_bytes(data), 8 * len(data)

    def take(size: int) -> int:
        nonlocal left
        if size > left:
            raise ValueError(f"the {band.name} payload is cut short")
        value = bits >> (left - size) & (1 << size) - 1
        left -= size + (-size % 8 if octet_aligned else 0)
        return value

    request, contents = take(4), [take(6)]
    while contents[-1] >> 5:
        if len(contents) == MOST_FRAMES:
            raise ValueError(f"the {band.name} payload has more than {MOST_FRAMES} frames")
        contents.append(take(6))
    frames = []
    for entry in contents:
        size = _size(band, kind := entry >> 1 & 15)
        filled = (take(size) << -size % 8).to_bytes(_bytes_for(size))
        frames.append(Frame(kind, filled, bool(entry & 1)))
    if left >= 8:
        raise ValueError(f"the {band.name} payload is longer than its frames")
    return Payload(tuple(frames), request)


def _size(band: Band, frame_type: int) -> int:
    if frame_type not in band.bits:
        raise ValueError(f"{band.name} has no frame type {frame_type}")
    return band.bits[frame_type]


def _bytes_for(bits: int) -> int:
    return (bits + 7) // 8
