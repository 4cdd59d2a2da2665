"""RTP for many phones at little cost: each payload is encoded beforehand, and only counted after.

The first talker speaks all the time, and its packets are kept. The others send the noise of a
room, with no pauses, and take turns to send a beep whose way to the first is timed.
"""

import socket
import struct
import time
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from tests.support import tones

from reprise.media.codecs import open_codec
from reprise.media.negotiation import Negotiation

FRAME_S, TURN = 0.02, 25  # frames from one beep to the next
_BEEP, _ONSET = 16000, 5000
_SO_TIMESTAMPNS = 35  # Linux gives the time of arrival, so a late read costs no accuracy
_HEADER = struct.Struct("!BBHII")


class Talker:
    def __init__(self, host, codec):
        self.socket = socket.socket(type=socket.SOCK_DGRAM)
        self.socket.bind((host, 0))
        self.socket.setblocking(False)
        self.socket.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPNS, 1)
        self.negotiation = Negotiation(host, self.socket.getsockname()[1], [codec])
        self.received = 0

    def close(self):
        self.socket.close()


@dataclass
class Outcome:
    least_received: float  # the part of its packets that the worst served talker got
    beeps: int
    delays_ms: list[float]  # of those that were heard
    behind_ms: float  # the most that this generator was late


class Load:
    """`beepers` are those of the talkers whom the first one hears."""

    def __init__(self, talkers, beepers):
        self._talkers, self._beepers = talkers, beepers
        self._format = format = talkers[0].negotiation.far.format
        random, size = np.random.default_rng(1), TURN * format.frame_samples
        noise = random.normal(0, 20, size)
        beep = noise + np.pad(tones.sine(1000, 0.06, format.rate, _BEEP), (0, size))[:size]
        voice = np.convolve(random.normal(0, 1500, size), np.hanning(8), "same")
        self._noise, self._beep, self._voice = map(self._encoded, (noise, beep, voice))
        self._frame = 0

    def _encoded(self, sound):
        codec, frames = open_codec(self._format), tones.frames_of(sound, self._format.rate)
        return [codec.encode(frame.astype(np.int16)) for frame in frames]

    def run(self, *stretches_s, between=lambda: None):
        """Send without a break, and give an Outcome for each stretch. It blocks."""
        self._due, results = time.time(), []
        for seconds in stretches_s:
            results.append(self._stretch(round(seconds / FRAME_S / TURN)))
            between()
        return [self._judged(*result) for result in results]

    def _stretch(self, turns):
        """Phones are not in step, so their packets are spread over each 20 ms."""
        first, beeped, kept, behind_s = self._talkers[0], [], [], 0
        for talker in self._talkers:
            talker.received = 0
        for turn in range(turns):
            beeper = self._beepers[turn * len(self._beepers) // turns]
            for step in range(TURN):
                for index, talker in enumerate(self._talkers):
                    self._due += FRAME_S / len(self._talkers)
                    if (early_s := self._due - time.time()) > 0:
                        time.sleep(early_s)
                    behind_s = max(behind_s, -early_s)
                    if talker is beeper and step == 0:
                        beeped.append(time.time())
                    payloads = self._voice if talker is first else self._noise
                    usual = payloads[(step + index) % TURN]
                    self._send(talker, index, self._beep[step] if talker is beeper else usual)
                    self._receive(talker, kept if talker is first else None)
                self._frame += 1
        least = min(talker.received for talker in self._talkers) / (turns * TURN)
        return least, beeped, kept, behind_s

    def _send(self, talker, ssrc, payload):
        far, frame = talker.negotiation.far, self._frame
        timestamp = frame * self._format.frame_ticks
        header = _HEADER.pack(0x80, far.payload_type, frame % 2**16, timestamp, ssrc + 1)
        talker.socket.sendto(header + payload, (far.host, far.port))

    def _receive(self, talker, kept):
        with suppress(BlockingIOError):
            while True:
                data, ((_, _, stamp),), *_ = talker.socket.recvmsg(2048, 64)
                # RTCP goes to the next port, which may be another talker's.
                if data[1] & 0x7F == self._format.payload_type:
                    talker.received += 1
                    if kept is not None:
                        seconds, nanoseconds = struct.unpack("ll", stamp)
                        kept.append((seconds + nanoseconds / 1e9, data[_HEADER.size :]))

    def _judged(self, least, beeped, kept, behind_s):
        """A beep begins with its packet, and is heard when its first loud sample is due."""
        codec, onsets = open_codec(self._format), []
        for arrived, payload in kept:
            (loud,) = np.nonzero(np.abs(codec.decode(payload).astype(int)) > _ONSET)
            if len(loud):
                onsets.append(arrived + loud[0] / self._format.rate)
        delays_ms = []
        for sent in beeped:
            if heard := [at for at in onsets if 0 < at - sent < TURN * FRAME_S * 0.8]:
                delays_ms.append(1000 * (heard[0] - sent))
        return Outcome(least, len(beeped), delays_ms, 1000 * behind_s)
