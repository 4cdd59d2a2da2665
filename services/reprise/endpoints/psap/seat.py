"""A call taker's place in a call: the sound that comes from a page, and that which goes to it."""

from collections import deque

import numpy as np

from reprise.media.codecs import Format, Pcm
from reprise.media.codecs.concealment import Concealer
from reprise.media.counters import Counters
from reprise.media.playout import Playout
from reprise.runtime.base.clock import steady
from reprise_contracts.time import Millis

FORMAT = Format("L16", 0, 16000, 16000)
FRAME_BYTES = 2 * FORMAT.frame_samples

_GONE_AFTER: Millis = 1000  # with no frame. A muted page sends silence, and so is still there.
_MOST_UNSENT = 10  # frames


class _Linear:
    """The codec of a page: one frame of 16-bit samples, with the low byte first."""

    format, in_silence = FORMAT, False

    def __init__(self) -> None:
        self._concealer = Concealer(FORMAT.rate)

    def encode(self, frame: Pcm) -> bytes:
        return frame.astype("<i2").tobytes()

    def samples_in(self, payload: bytes) -> int:
        if len(payload) != FRAME_BYTES:
            raise ValueError(f"a frame of sound is {FRAME_BYTES} bytes, not {len(payload)}")
        return FORMAT.frame_samples

    def decode(self, payload: bytes) -> Pcm:
        return self._concealer.heard(np.frombuffer(payload, "<i2").astype(np.int16))

    def conceal(self) -> Pcm:
        return self._concealer.guess(FORMAT.frame_samples)


class Seat:
    """It does no I/O. A sound card's clock and TCP's bursts are met by RTP's own jitter buffer."""

    def __init__(self) -> None:
        self.counters = Counters()
        self.unsent: deque[bytes] = deque(maxlen=_MOST_UNSENT)  # for the page; the oldest go
        self._codec = _Linear()
        self._playout: Playout | None = None
        self._spoke_at: Millis | None = None
        self._read_at: Millis = 0

    @property
    def occupied(self) -> bool:
        return self._spoke_at is not None and steady() < self._spoke_at + _GONE_AFTER

    def speak(self, payload: bytes) -> None:
        """Take a frame from the microphone. Raises ValueError if it is none."""
        timestamp = self.counters.received * self._codec.samples_in(payload) % 2**32
        self.counters.received += 1
        self._spoke_at = steady()
        if self._playout and self._spoke_at < self._read_at + _GONE_AFTER:
            self._playout.buffer.put(timestamp, payload)
        else:
            self.pause()

    def pause(self) -> None:
        """Forget what has been said. Words spoken during a hold must never reach the caller."""
        self._playout = None

    def exchange(self, heard: "Pcm | None") -> Pcm:
        """At each tick: take the caller's frame, if its sound arrives, and give the taker's."""
        if heard is not None:
            self.unsent.append(self._codec.encode(heard))
        self._read_at = steady()
        self._playout = self._playout or Playout(_Linear(), self.counters)
        return self._playout.read()
