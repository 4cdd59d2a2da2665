"""PCMU and PCMA (ITU-T G.711): 8000 samples a second, each 16-bit sample in one byte."""

from array import array
from collections.abc import Callable, Iterable

RATE = 8000


def _to_mulaw(sample: int) -> int:
    magnitude = min(abs(sample >> 2) + 33, 0x1FFF)
    segment = magnitude.bit_length() - 6
    return (segment << 4 | magnitude >> (segment + 1) & 15) ^ (0x7F if sample < 0 else 0xFF)


def _from_mulaw(code: int) -> int:
    bits = ~code & 0x7F
    magnitude = (((bits & 15) * 2 + 33 << (bits >> 4)) - 33) * 4
    return magnitude if code & 0x80 else -magnitude


def _to_alaw(sample: int) -> int:
    magnitude = (~sample if sample < 0 else sample) >> 3
    segment = max(magnitude.bit_length() - 5, 0)
    return (segment << 4 | magnitude >> max(segment, 1) & 15) ^ (0x55 if sample < 0 else 0xD5)


def _from_alaw(code: int) -> int:
    segment, step = divmod((code ^ 0x55) & 0x7F, 16)
    magnitude = (step * 2 + 33 << (segment - 1) if segment else step * 2 + 1) * 8
    return magnitude if code & 0x80 else -magnitude


class Codec:
    def __init__(
        self, name: str, compress: Callable[[int], int], expand: Callable[[int], int]
    ) -> None:
        self.name = name
        # Neither law looks at the two lowest bits. A negative sample indexes from the end.
        self._codes = bytes(compress(top << 2) for top in (*range(8192), *range(-8192, 0)))
        self._samples = [expand(code) for code in range(256)]

    def encode(self, samples: Iterable[int]) -> bytes:
        return bytes([self._codes[sample >> 2] for sample in samples])

    def decode(self, payload: bytes) -> "array[int]":
        return array("h", [self._samples[code] for code in payload])


PCMU = Codec("PCMU", _to_mulaw, _from_mulaw)
PCMA = Codec("PCMA", _to_alaw, _from_alaw)

CODECS = {0: PCMU, 8: PCMA}
"""By their RTP payload types (RFC 3551 §6)."""
