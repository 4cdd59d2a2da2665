"""Packets in, as the network brings them; an unbroken run of 20 ms frames out. No I/O or clock."""

import numpy as np

from reprise.media.codecs import Codec, Pcm
from reprise.media.counters import Counters
from reprise.media.jitter import MOST_DELAY, JitterBuffer

_LONGEST_MADE_UP = 25  # frames. AMR renews its comfort noise every 8.
_QUIET = 300  # a peak of -40 dB
_PATIENCE = 50  # frames for which spare delay waits for a quiet one
_CUTS_APART = 5  # frames


class Playout:
    """Payloads, which must be well formed, are decoded in their turn: a codec has a memory."""

    def __init__(self, codec: Codec, counters: Counters) -> None:
        self.codec, self.format, self._counters = codec, codec.format, counters
        self.buffer = JitterBuffer(self.format.frame_ticks)
        self._size = self.format.frame_samples
        self._silence: Pcm = np.zeros(self._size, np.int16)
        self._silence.flags.writeable = False
        self._decoded = self._silence[:0]  # from the start of the next frame
        self._made_up = _LONGEST_MADE_UP  # since the last packet
        self._waited = 0

    def read(self) -> Pcm:
        frame = self._next()
        if self.buffer.depth > MOST_DELAY:
            return self._cut(frame, self.buffer.depth - MOST_DELAY)
        if not self.buffer.spare:
            self._waited = 0
            return frame
        self._waited += 1
        if self._waited < _PATIENCE and (frame.max() > _QUIET or frame.min() < -_QUIET):
            return frame
        self._waited = min(self._waited, _PATIENCE - _CUTS_APART)
        return self._cut(frame, 1)

    def _cut(self, frame: Pcm, count: int) -> Pcm:
        """Shed delay, by fading from this frame into a later one."""
        for _ in range(count):
            later = self._next()
            self.buffer.shed()
        self._counters.shed += count
        rising = np.linspace(0, 1, self._size, dtype=np.float32)
        faded: Pcm = (frame * (1 - rising) + later * rising).astype(np.int16)
        return faded

    def _next(self) -> Pcm:
        sound = self._decoded
        for ticks, payload in self.buffer.take():
            start = ticks * self.format.rate // self.format.clock_rate
            sound = self._filled(sound, start)
            decoded = self.codec.decode(payload)
            sound = np.concatenate((sound[:start], decoded)) if start else decoded
            self._made_up = 0
        sound = self._filled(sound, self._size)
        self._decoded = sound[self._size :]
        return sound[: self._size]

    def _filled(self, sound: Pcm, size: int) -> Pcm:
        if len(sound) >= size:
            return sound
        filler = self._silence
        if self._made_up < _LONGEST_MADE_UP:
            self._made_up += 1
            self._counters.concealed += not self.codec.in_silence
            filler = self.codec.conceal()
        return np.concatenate((sound, filler)) if len(sound) else filler
