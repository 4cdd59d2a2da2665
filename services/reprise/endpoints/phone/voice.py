"""The audio of one call: its offers and answers, its stream and its recording."""

from reprise.endpoints.phone.events import Sound, Tell, Trouble, VoiceSet
from reprise.endpoints.phone.options import TONE_HZ, Form, Options
from reprise.media.negotiation import Negotiation
from reprise.media.recording import Recording
from reprise.media.sounds import AUDIBLE_DB, Samples, level_db, tone
from reprise.media.stream import Stream
from reprise_contracts.media.g711 import CODECS
from reprise_contracts.sip.sdp import Sdp

_TONE = tone(TONE_HZ)
_DIRECTIONS = ("a=sendrecv", "a=sendonly", "a=recvonly")


class Voice:
    """Raises OSError if there is no port for it."""

    def __init__(self, options: Options, tell: Tell) -> None:
        self._tell = tell
        self._stream = Stream(options.host, options.sound or _TONE, self._hear)
        self._negotiation = Negotiation(options.host, self._stream.port)
        self._offer_is_active = self._agreed = self._heard = False
        self.recording = Recording(options.record, lambda text: tell(Trouble(text)))

    @property
    def is_on(self) -> bool:
        return self._stream.far is not None

    @property
    def offering(self) -> bool:
        return self._negotiation.offering

    def offer(self, form: Form | None = None) -> Sdp | None:
        """Of audio, or of no media in this form."""
        if form == "no-sdp":
            return None
        ours = self._negotiation.offer()
        self._offer_is_active = form is None
        if form == "no-media":
            ours.media.clear()
        return _inactive(ours) if form else ours

    def settle(self, answer: Sdp | None) -> None:
        self._negotiation.settle(answer)
        if answer:
            self._agreed = self._offer_is_active and bool(answer.active)

    def answer(self, offered: Sdp, *, silently: bool = False) -> Sdp:
        ours = self._negotiation.answer(offered)
        ours = _inactive(ours) if silently else ours
        self._agreed = bool(ours.active)
        return ours

    def follow(self) -> None:
        """Send to where the latest offer and answer say."""
        far = self._negotiation.far if self._agreed else None
        if far != self._stream.far:
            self._stream.direct(far)
            self._heard = False
            on = far and VoiceSet("on", far.address, CODECS[far.payload_type].name)
            self._tell(on or VoiceSet("off", "", ""))

    def close(self) -> None:
        self._stream.close()
        self.recording.close()

    def _hear(self, samples: Samples) -> None:
        if not self.is_on:
            return
        if not self._heard and (level := level_db(samples)) > AUDIBLE_DB:
            self._heard = True
            self._tell(Sound(level))
        self.recording.write(samples)


def _inactive(description: Sdp) -> Sdp:
    for media in description.media:
        media.lines = ["a=inactive" if line in _DIRECTIONS else line for line in media.lines]
    return description
