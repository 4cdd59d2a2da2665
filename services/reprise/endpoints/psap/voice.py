"""The audio of one call: its stream, its recording, and what the call taker is told of them."""

import asyncio

from reprise.endpoints.headset import Headset, gist
from reprise.endpoints.psap.incident import Incident, MediaSet, Pressed, Sound
from reprise.endpoints.psap.options import TONE_HZ, Options
from reprise.media.codecs import available
from reprise.media.negotiation import Negotiation
from reprise.media.recording import Recording
from reprise.media.sounds import tone
from reprise.runtime.base.clock import steady

_TONE = tone(TONE_HZ)
_LOOK_EVERY_S = 0.25
_STOPPED_AFTER = 3000  # ms
_SILENT_AFTER = 10_000  # ms; longer than a pause in speech
_MOST_KEYS = 100  # in a call, so that a phone in a pocket cannot push the incident's story out


class Voice:
    def __init__(self, incident: Incident, options: Options) -> None:
        self._incident = incident
        self.recording = Recording(options.record, incident.trouble, str(incident.number))
        # To miss a caller whose NAT hides its host would be worse than to hear a stranger.
        sound = options.sound or _TONE
        self.headset = Headset(options.host, sound, self.recording, self._hear, any_host=True)
        self.session = self.headset.session
        self.session.on_digit = self._note_key
        self.negotiation = Negotiation(options.host, self.session.port, available())
        self._audible: tuple[int, int] | None = None  # when last, and how loud at most
        self._keys = 0

    def follow(self) -> None:
        """Send to where the latest offer and answer say."""
        was, now = gist(self.headset.far), gist(self.negotiation.far)
        self.headset.direct(self.negotiation.far)
        if now != was:
            self._incident.note(MediaSet(*now, previous=was[0]))

    async def watch(self) -> None:
        """Tell of each change in what arrives, until cancelled."""
        told = Sound("stopped", "", None)
        while True:
            await asyncio.sleep(_LOOK_EVERY_S)
            sound = self._sound(self.session.source or told.source)
            if (sound.state, sound.source) != (told.state, told.source):
                self._incident.note(told := sound)

    def close(self) -> None:
        self.headset.close()

    def _sound(self, source: str) -> Sound:
        if not source or steady() > self.headset.packet_at + _STOPPED_AFTER:
            return Sound("stopped", source, None)
        if self._audible and steady() < self._audible[0] + _SILENT_AFTER:
            return Sound("arriving", source, self._audible[1])
        return Sound("silent", source, None)

    def _hear(self, level_db: int) -> None:
        if self._audible and steady() < self._audible[0] + _SILENT_AFTER:
            level_db = max(level_db, self._audible[1])
        self._audible = steady(), level_db

    def _note_key(self, key: str) -> None:
        self._keys += 1
        if self._keys <= _MOST_KEYS:
            self._incident.note(Pressed(key))
        elif self._keys == _MOST_KEYS + 1:
            self._incident.trouble(f"the caller has pressed {_MOST_KEYS} keys; no more are shown")
