"""The media of one call: its offers and answers, its sound and its recording."""

from reprise.endpoints.headset import Headset, gist
from reprise.endpoints.phone.events import Pressed, Sound, Tell, Trouble, VoiceSet
from reprise.endpoints.phone.options import TONE_HZ, Form, Options
from reprise.endpoints.phone.realtime import RealTimeText
from reprise.media.codecs import available
from reprise.media.negotiation import Negotiation
from reprise.media.recording import Recording
from reprise.media.sounds import tone
from reprise.runtime.base.errors import OperatorError
from reprise_contracts.sip.sdp import Sdp

_TONE = tone(TONE_HZ)
_DIRECTIONS = ("a=sendrecv", "a=sendonly", "a=recvonly")


class Voice:
    """Raises OSError if there is no port for it."""

    def __init__(self, options: Options, tell: Tell) -> None:
        self._tell = tell
        self.codecs = options.codecs or available()
        self.recording = Recording(options.record, lambda text: tell(Trouble(text)))
        self._headset = Headset(options.host, options.sound or _TONE, self.recording, self._hear)
        self._headset.session.on_digit = lambda key: tell(Pressed(key))
        self._negotiation = Negotiation(options.host, self._headset.session.port, self.codecs)
        self.text = RealTimeText(options.host, tell)
        self._negotiation.text = self.text.stream.offers
        self._offer_is_active = self._agreed = self._heard = False

    @property
    def is_on(self) -> bool:
        return self._headset.far is not None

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

    def offer_text(self) -> Sdp:
        """Of real-time text, with the audio as it is."""
        self.text.stream.offers.wanted, self._offer_is_active = True, self._agreed
        return self._negotiation.offer_as_it_is()

    def settle(self, answer: Sdp | None) -> None:
        self._negotiation.settle(answer)
        if answer:
            self._agreed = self._offer_is_active and _has_sound(answer)

    def answer(self, offered: Sdp, *, silently: bool = False) -> Sdp:
        ours = self._negotiation.answer(offered)
        ours = _inactive(ours) if silently else ours
        self._agreed = _has_sound(ours)
        return ours

    def follow(self) -> None:
        """Send to where the latest offer and answer say."""
        far = self._negotiation.far if self._agreed else None
        was = self._headset.far
        self._headset.direct(far)
        if gist(far) != gist(was):
            self._heard = False
            on = far and VoiceSet("on", far.address, far.format.name)
            self._tell(on or VoiceSet("off", "", ""))
        self.text.follow()

    def press(self, keys: str) -> None:
        """Send them as telephone events (RFC 4733). Raises OperatorError."""
        if not (far := self._headset.far):
            raise OperatorError("the call has no voice yet; keys can be sent once it has")
        if not far.listens:
            raise OperatorError("the call is on hold, so the far end takes no keys")
        if not far.events:
            raise OperatorError("the far end takes no keys: it has not agreed to telephone-event")
        for sent, key in enumerate(keys):
            if not self._headset.session.send_digit(key):
                raise OperatorError(f"too many keys are waiting; only the first {sent} are sent")

    def close(self) -> None:
        self._headset.close()
        self.text.close()

    def _hear(self, level_db: int) -> None:
        if not self._heard:
            self._heard = True
            self._tell(Sound(level_db))


def _has_sound(description: Sdp) -> bool:
    return any(media.kind == "audio" for media in description.active)


def _inactive(description: Sdp) -> Sdp:
    for media in description.media:
        if media.kind == "audio":
            media.lines = ["a=inactive" if line in _DIRECTIONS else line for line in media.lines]
    return description
