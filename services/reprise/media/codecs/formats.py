"""The formats that a stream can carry, and what every codec does."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol, TypeAlias

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

Pcm: TypeAlias = "NDArray[np.int16]"
"""Mono samples."""

FRAME_MS = 20
LONGEST_PACKET_MS = 240


@dataclass(frozen=True, slots=True)
class Format:
    name: str  # as in `a=rtpmap`
    payload_type: int
    rate: int  # samples a second
    clock_rate: int  # RTP ticks a second
    fmtp: str = ""

    @property
    def frame_samples(self) -> int:
        return self.rate * FRAME_MS // 1000

    @property
    def frame_ticks(self) -> int:
        return self.clock_rate * FRAME_MS // 1000


PCMU = Format("PCMU", 0, 8000, 8000)
PCMA = Format("PCMA", 8, 8000, 8000)
G722 = Format("G722", 9, 16000, 8000)  # RFC 3551 §4.5.2 keeps an old error in the clock rate
AMR_WB = Format("AMR-WB", 96, 16000, 16000)
AMR = Format("AMR", 98, 8000, 8000)

SPEECH = {format.name: format for format in (AMR_WB, G722, AMR, PCMU, PCMA)}
"""In the order that we offer them: wideband first."""
STATIC = {format.payload_type: format for format in (PCMU, PCMA, G722)}
EVENTS = "telephone-event"


class Codec(Protocol):
    """It has a memory, so give it each frame and each payload once, in the order of their time."""

    format: Format

    @property
    def in_silence(self) -> bool:
        """Whether the sender has said that it pauses (DTX), so that a gap is no loss."""

    def encode(self, frame: Pcm) -> bytes:
        """An RTP payload, from `format.frame_samples` samples."""

    def samples_in(self, payload: bytes) -> int:
        """How many `decode` would give. It changes nothing. Raises ValueError if malformed."""

    def decode(self, payload: bytes) -> Pcm:
        """Raises ValueError if it is malformed, and is then as it was before."""

    def conceal(self) -> Pcm:
        """A frame in the place of one that has not come."""


def check_frame(format: Format, frame: Pcm) -> None:
    if frame.shape != (format.frame_samples,) or frame.dtype != "int16":
        raise ValueError(f"a frame of {format.name} is {format.frame_samples} samples of int16")
