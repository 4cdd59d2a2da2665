"""A call taker with no browser, and a handset's sound, for a PSAP in the test's own process."""

import asyncio
from array import array
from contextlib import contextmanager

import numpy as np

from reprise.cli.scratch import until
from reprise.endpoints.psap.desk import views
from reprise.endpoints.psap.seat import Seat
from reprise.media.negotiation import sdp_in
from reprise.media.sounds import tone
from reprise.media.stream import FarEnd, Stream
from reprise.media.ticker import ticker

PATIENCE_S = 20


def is_tone(samples, rate, hertz):
    """Whether the last fifth of a second is mostly that tone."""
    last = np.asarray(samples[-rate // 5 :], float)
    if len(last) < rate // 5:
        return False
    power = np.abs(np.fft.rfft(last)) ** 2
    return power[hertz // 5 - 4 : hertz // 5 + 5].sum() > 0.7 * power.sum() > 0


class Earpiece(Stream):
    def __init__(self, agent, hertz):
        self.heard = array("h")
        super().__init__(agent.host, tone(hertz), self.heard.extend)
        agent.media_port = self.port

    def follow(self, message):
        description = sdp_in(message)
        audio = description.media[0]
        self.direct(FarEnd(description.address(audio), audio.port, 0))

    async def hears(self, hertz):
        del self.heard[:]
        await until(lambda: is_tone(self.heard, 8000, hertz), PATIENCE_S)

    async def is_asked_to_wait(self):
        """Words, which spread over the spectrum as no tone of a test's does."""

        def words():
            power = np.abs(np.fft.rfft(np.asarray(self.heard[-2400:] or [0], float))) ** 2
            loud = len(self.heard) > 4800 and max(self.heard[-800:]) > 1000
            return loud and np.sort(power)[-5:].sum() < 0.5 * power.sum()

        del self.heard[:]
        await until(words, PATIENCE_S)


@contextmanager
def speaking(psap, number, taker, hertz):
    """What a page does, from before its answer."""
    voice, seat = psap.voice_call(psap.incidents[number]).voice, Seat()
    frame = (8000 * np.sin(2 * np.pi * hertz * np.arange(320) / 16000)).astype("<i2").tobytes()
    voice.seat, stop = seat, ticker().every(lambda: seat.speak(frame))
    try:
        if taker:
            psap.answer(number, taker)
        yield seat
    finally:
        stop()


def summary(psap, number=1):
    return views.summary(psap, psap.incidents[number])


async def told(psap, kind, number=1, **fields):
    """Wait for an event of this class with these values."""

    def found():
        events = psap.incidents[number].events if number in psap.incidents else ()
        whats = [event.what for event in events if isinstance(event.what, kind)]
        return [w for w in whats if all(getattr(w, k) == v for k, v in fields.items())]

    try:
        await until(found, PATIENCE_S)
    except TimeoutError:
        story = [[event.what for event in each.events] for each in psap.incidents.values()]
        raise AssertionError(f"no {kind.__name__} {fields} in {story}") from None
    await asyncio.sleep(0)
    return found()[-1]
