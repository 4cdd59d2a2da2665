"""The audio of one call: its stream, its recording, and what the call taker is told of them."""

import asyncio

from reprise.endpoints.psap.incident import Incident, MediaSet, Sound
from reprise.endpoints.psap.options import TONE_HZ, Options
from reprise.media.negotiation import Negotiation
from reprise.media.recording import Recording
from reprise.media.sounds import AUDIBLE_DB, Samples, level_db, tone
from reprise.media.stream import FarEnd, Stream
from reprise.runtime.base.clock import steady
from reprise_contracts.media.g711 import CODECS

_TONE = tone(TONE_HZ)
_LOOK_EVERY_S = 0.25
_STOPPED_AFTER = 3000  # ms
_SILENT_AFTER = 10_000  # ms; longer than a pause in speech


class Voice:
    def __init__(self, incident: Incident, options: Options) -> None:
        self._incident = incident
        self.stream = Stream(options.host, options.sound or _TONE, self._hear)
        self.negotiation = Negotiation(options.host, self.stream.port)
        self.recording = Recording(options.record, incident.trouble, str(incident.number))
        self._audible: tuple[int, int] | None = None  # when last, and how loud

    def follow(self) -> None:
        """Send to where the latest offer and answer say."""
        was, far = self.stream.far, self.negotiation.far
        if far != was:
            self.stream.direct(far)
            codec = CODECS[far.payload_type].name if far else ""
            held = bool(far and not far.listens)
            self._incident.note(MediaSet(_address(far), codec, held, _address(was)))

    async def watch(self) -> None:
        """Tell of each change in what arrives, until cancelled."""
        told = Sound("stopped", "", None)
        while True:
            await asyncio.sleep(_LOOK_EVERY_S)
            sound = self._sound()
            if (sound.state, sound.source) != (told.state, told.source):
                self._incident.note(told := sound)

    def close(self) -> None:
        self.stream.close()
        self.recording.close()

    def _sound(self) -> Sound:
        source = self.stream.source
        if not source or steady() > self.stream.heard_at + _STOPPED_AFTER:
            return Sound("stopped", source, None)
        if self._audible and steady() < self._audible[0] + _SILENT_AFTER:
            return Sound("arriving", source, self._audible[1])
        return Sound("silent", source, None)

    def _hear(self, samples: Samples) -> None:
        if (level := level_db(samples)) > AUDIBLE_DB:
            self._audible = steady(), level
        self.recording.write(samples)


def _address(far: FarEnd | None) -> str:
    return far.address if far else ""
