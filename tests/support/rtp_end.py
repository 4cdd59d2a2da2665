"""The sound of a phone whose SIP a test plays. It sends a tone and keys, and keeps what it hears.

with RtpEnd(440, "AMR-WB") as end:
    call = await alice.invite(room, body=end.offer())
    end.settle(await call.expect(200))
    await call.ack()
    await end.hears(700, 1150)
"""

import itertools
from contextlib import suppress

import numpy as np
from tests.support import tones

from reprise.cli.scratch import until
from reprise.media.negotiation import Negotiation, sdp_in
from reprise.media.ports import Ports
from reprise.media.session import Session
from reprise.media.ticker import ticker

PATIENCE_S = 20


class RtpEnd:
    """With no tone it sends silence. `heard` is at `rate`, whatever the codec."""

    def __init__(self, tone_hz=None, codec="PCMU", *, host="127.0.0.1", rate=8000):
        self.tone_hz, self.rate = tone_hz, rate
        self.keys = ""  # that the far end has pressed
        self.session = Session(Ports(host))
        self.session.on_digit = lambda key: setattr(self, "keys", self.keys + key)
        self.negotiation = Negotiation(host, self.session.port, [codec])
        self._heard = [tones.sine(0, 0)]
        self.play(tones.sine(tone_hz or 0, 1, rate))
        self._stop = ticker().every(self._tick)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._stop()
        self.session.close()

    def offer(self, direction="sendrecv"):
        return self.negotiation.offer(direction)

    def settle(self, message):
        """Take the answer that is in this SIP message."""
        self.negotiation.settle(sdp_in(message))
        self.session.direct(self.negotiation.far)

    def answer(self, message):
        """The answer to the offer that is in this SIP message."""
        ours = self.negotiation.answer(sdp_in(message))
        self.session.direct(self.negotiation.far)
        return ours

    def play(self, sound):
        """Over and over, in place of the tone."""
        self._frames = itertools.cycle(tones.frames_of(sound, self.rate))

    def press(self, keys):
        for key in keys:
            assert self.session.send_digit(key), "no telephone-event has been agreed"

    @property
    def heard(self):
        """All since the first packet, or since `forget`."""
        return np.concatenate(self._heard)

    def forget(self):
        del self._heard[1:]

    async def hears(self, *tones_hz):
        """Wait until the last half second is those tones, and little else."""
        await self._until(lambda: tones.ends_with(self._latest(), self.rate, tones_hz), tones_hz)

    async def hears_sound(self):
        """Wait for anything audible, such as a prompt."""
        await self._until(lambda: np.abs(self._latest().astype(int)).max(initial=0) > 500, "sound")

    async def hears_silence(self):
        """Wait for half a second of it."""
        await self._until(lambda: len(self._heard) > 25 and self._latest().std() < 30, "silence")

    def _latest(self):
        return np.concatenate(self._heard[-25:])

    async def _until(self, condition, wanted):
        with suppress(TimeoutError):
            return await until(condition, PATIENCE_S)
        found = tones.tones_in(self._latest(), self.rate)
        raise AssertionError(
            f"it hears {found or 'no tone'}, not {wanted}: {self.session.counters}"
        )

    def _tick(self):
        frame = self.session.read(self.rate)
        if self.session.counters.received:
            self._heard.append(frame)
        self.session.write(next(self._frames), self.rate)
