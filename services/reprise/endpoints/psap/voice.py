"""The audio of one call: its stream, its recording, and what the call taker is told of them."""

import asyncio
import secrets
import time
from contextlib import suppress

from reprise.endpoints.audio.negotiation import Negotiation
from reprise.endpoints.audio.sounds import Recording, Samples, level_db, tone
from reprise.endpoints.audio.stream import FarEnd, Stream
from reprise.endpoints.psap.incident import Incident, MediaSet, Sound, Trouble
from reprise.endpoints.psap.options import TONE_HZ, Options
from reprise.runtime.clock import steady
from reprise_contracts.media.g711 import CODECS

_TONE = tone(TONE_HZ)
_AUDIBLE_DB = -55
_LOOK_EVERY_S = 0.25
_STOPPED_AFTER = 3000  # ms
_SILENT_AFTER = 10_000  # ms; longer than a pause in speech


class Voice:
    def __init__(self, incident: Incident, options: Options) -> None:
        self._incident, self._folder = incident, options.record
        self.stream = Stream(options.host, options.sound or _TONE, self._hear)
        self.negotiation = Negotiation(options.host, self.stream.port)
        self.recorded = ""  # the file's path, once there is one
        self._recording: Recording | None = None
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
        self._stop_recording()

    def _sound(self) -> Sound:
        source = self.stream.source
        if not source or steady() > self.stream.heard_at + _STOPPED_AFTER:
            return Sound("stopped", source, None)
        if self._audible and steady() < self._audible[0] + _SILENT_AFTER:
            return Sound("arriving", source, self._audible[1])
        return Sound("silent", source, None)

    def _hear(self, samples: Samples) -> None:
        if (level := level_db(samples)) > _AUDIBLE_DB:
            self._audible = steady(), level
        if not self._folder:
            return
        try:
            if not self._recording:
                # Nothing in the name is the caller's.
                began = time.strftime("%Y%m%dT%H%M%SZ", time.gmtime())
                path = self._folder / f"{began}-{self._incident.number}-{secrets.token_hex(2)}.wav"
                self._recording, self.recorded = Recording(path), str(path)
            self._recording.write(samples)
        except OSError as error:
            self._incident.note(Trouble(f"no more is recorded in {self._folder}: {error.strerror}"))
            self._stop_recording()

    def _stop_recording(self) -> None:
        recording, self._recording, self._folder = self._recording, None, None
        if recording:
            with suppress(OSError):  # each write was flushed, and its failure told
                recording.close()


def _address(far: FarEnd | None) -> str:
    return far.address if far else ""
