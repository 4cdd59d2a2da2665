"""Keys as telephone events (RFC 4733). All the packets of one press have one timestamp."""

import struct
from collections import deque

from msgspec import Struct

from reprise_contracts.media.rtp import Packet, ticks_between

KEYS = "0123456789*#ABCD"  # by their event codes: §3.2

_EVENT = struct.Struct("!BBH")
_END = 0x80
_LONGEST = 0xFFFF
_PRESS_FRAMES = 5
_REMEMBERED = 16


class Event(Struct, frozen=True, gc=False):
    code: int
    duration: int  # so far, in ticks of the RTP clock
    end: bool = False
    volume: int = 10  # in dB below 0 dBm0

    def __bytes__(self) -> bytes:
        return _EVENT.pack(self.code, _END * self.end | self.volume, self.duration)


def parse_events(payload: bytes) -> list[Event]:
    """There may be several, each beginning as the last ends (§2.5.1.5), and none if malformed."""
    if len(payload) % _EVENT.size:
        return []
    return [
        Event(code, duration, bool(flags & _END), flags & 0x3F)
        for code, flags, duration in _EVENT.iter_unpack(payload)
    ]


def press(key: str, frame_ticks: int) -> list[Event]:
    """One event for each frame of a press of 100 ms. The last goes three times (§2.5.1.4)."""
    if len(key) != 1 or key.upper() not in KEYS:
        raise ValueError(f"{key!r} is not a key; the keys are {KEYS}")
    code = KEYS.index(key.upper())
    held = [Event(code, frames * frame_ticks) for frames in range(1, _PRESS_FRAMES)]
    return held + [Event(code, _PRESS_FRAMES * frame_ticks, end=True)] * 3


class Keypad:
    """Tells each press once, at the first of its packets to arrive."""

    def __init__(self) -> None:
        self._presses: deque[tuple[int, int, int]] = deque(maxlen=_REMEMBERED)
        self._held: tuple[int, int, int] | None = None  # the latest, until its end is seen

    def pressed(self, packet: Packet) -> str:
        """The keys that are new in this packet."""
        keys, began = "", packet.timestamp
        for event in parse_events(packet.payload)[:_REMEMBERED]:
            this = packet.ssrc, event.code, began % 2**32
            if this not in self._presses:
                if event.code < len(KEYS) and (packet.marker or not self._goes_on(this)):
                    keys += KEYS[event.code]
                self._presses.append(this)
                self._held = this
            if event.end and this == self._held:
                self._held = None
            began += event.duration
        return keys

    def _goes_on(self, this: tuple[int, int, int]) -> bool:
        """A press that outlasts the duration field continues with a new timestamp (§2.5.1.3)."""
        held = self._held
        return bool(held and held[:2] == this[:2] and ticks_between(held[2], this[2]) == _LONGEST)
