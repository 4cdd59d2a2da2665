"""AMR and AMR-WB through the system's libraries, with the mode that the far end asks for."""

import ctypes
import weakref
from typing import NamedTuple

import numpy as np

from reprise.media.codecs import libraries
from reprise.media.codecs.concealment import Concealer
from reprise.media.codecs.formats import Format, Pcm, check_frame
from reprise_contracts.media import amr
from reprise_contracts.media.amr import Frame, Payload

# The libraries take no length: they read and write as much as a frame's first byte implies.
# So they get only frames that `unpack` has measured, and in more room than any frame needs.
_ROOM = 128
_NO_DTX = 0
_NOTHING = Frame(amr.NO_DATA)


class _Names(NamedTuple):
    open: str
    run: str
    close: str
    opened_with: tuple[int, ...] = ()


_ENCODERS = {
    "AMR": _Names(
        "Encoder_Interface_init", "Encoder_Interface_Encode", "Encoder_Interface_exit", (_NO_DTX,)
    ),
    "AMR-WB": _Names("E_IF_init", "E_IF_encode", "E_IF_exit"),
}
_DECODERS = {
    "AMR": _Names("Decoder_Interface_init", "Decoder_Interface_Decode", "Decoder_Interface_exit"),
    "AMR-WB": _Names("D_IF_init", "D_IF_decode", "D_IF_exit"),
}


class _Instance:
    """An encoder or a decoder in a library's memory, which is freed with this object."""

    def __init__(self, names: _Names) -> None:
        functions = libraries.functions()
        self.run = functions[names.run]
        self.state = functions[names.open](*names.opened_with)
        if not self.state:
            raise MemoryError(f"{names.open} has failed")
        weakref.finalize(self, functions[names.close], self.state).atexit = False


class Amr:
    """It sends speech in every frame, and takes DTX from the far end."""

    def __init__(self, format: Format) -> None:
        self.format = format
        self.in_silence = False
        self._band = amr.BANDS[format.name]
        self._aligned, named = amr.parse_parameters(self._band, format.fmtp)
        self._modes = named or tuple(self._band.modes)
        self._step = self._wanted_step = len(self._modes) - 1  # places in `_modes`
        self._frames_sent = 0
        self._has_heard_speech = False
        self._encoder = _Instance(_ENCODERS[format.name])
        self._decoder = _Instance(_DECODERS[format.name])
        # The wideband library all but mutes a lost frame, so that gap is filled as G.711's is.
        self._concealer = Concealer(format.rate) if format.name == "AMR-WB" else None
        self._coded = ctypes.create_string_buffer(_ROOM)

    def encode(self, frame: Pcm) -> bytes:
        check_frame(self.format, frame)
        # To a neighbour, at every other frame: that suits any mode-change-period and
        # mode-change-neighbor, and a gateway to GSM needs it (TS 26.114 §7.5.2.1.2).
        if self._frames_sent % 2 == 0:
            self._step += (self._wanted_step > self._step) - (self._wanted_step < self._step)
        self._frames_sent += 1
        # The AMR encoder filters its input in place, so it must be given a copy.
        mode, copy = self._modes[self._step], ctypes.create_string_buffer(frame.tobytes())
        length = self._encoder.run(self._encoder.state, mode, copy, self._coded, _NO_DTX)
        coded = self._coded.raw[:length]
        return amr.pack(self._band, Payload((Frame(coded[0] >> 3 & 15, coded[1:]),)), self._aligned)

    def samples_in(self, payload: bytes) -> int:
        frames = amr.unpack(self._band, payload, self._aligned).frames
        return len(frames) * self.format.frame_samples

    def decode(self, payload: bytes) -> Pcm:
        frames, request = amr.unpack(self._band, payload, self._aligned)
        if request == amr.NO_REQUEST:
            self._wanted_step = len(self._modes) - 1
        elif request in self._modes:  # any other is ignored (RFC 4867 §4.3.1)
            self._wanted_step = self._modes.index(request)
        return np.concatenate([self._decode(frame) for frame in frames])

    def conceal(self) -> Pcm:
        """The decoder's own guess at lost speech, or comfort noise if the sender pauses."""
        return self._decode(_NOTHING)

    def _decode(self, frame: Frame) -> Pcm:
        if frame.good and frame.data:
            self.in_silence = frame.type == self._band.sid
        else:
            frame = _NOTHING  # the libraries ignore the quality bit, and would play the damage
        samples = np.zeros(self.format.frame_samples, np.int16)
        self._has_heard_speech |= frame.type in self._band.modes
        if not self._has_heard_speech:  # the AMR-WB decoder would read memory that it has not set
            return samples
        stored = bytes([frame.type << 3 | 4]) + frame.data  # RFC 4867 §5.3
        self._decoder.run(self._decoder.state, stored.ljust(_ROOM, b"\0"), samples.ctypes.data, 0)
        if not self._concealer:
            return samples
        if frame is _NOTHING and not self.in_silence:
            return self._concealer.guess(len(samples))
        return self._concealer.heard(samples)
