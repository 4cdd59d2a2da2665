"""What an endpoint plays and records: 16-bit mono samples, 8000 a second."""

import math
import os
import wave
from array import array
from contextlib import ExitStack
from pathlib import Path
from typing import TypeAlias

from reprise.runtime.errors import OperatorError
from reprise_contracts.media.g711 import RATE

Samples: TypeAlias = "array[int]"

LONGEST_PLAYED_S = 600
LONGEST_RECORDED_S = 4 * 3600


def tone(hertz: int) -> Samples:
    """One second, which repeats without a click."""
    return array("h", [round(8000 * math.sin(math.tau * hertz * n / RATE)) for n in range(RATE)])


def level_db(samples: Samples) -> int:
    """The mean power, from 0 for the loudest possible down to -90 for silence."""
    power = sum(sample * sample for sample in samples) / max(len(samples), 1)
    return round(10 * math.log10(max(power, 1) / 2**30))


def read_wav(path: Path) -> Samples:
    """The beginning of a file of any rate and number of channels."""
    remedy = "give a WAV file of 16-bit PCM"
    try:
        with wave.open(str(path), "rb") as file:
            channels, width, rate, *_ = file.getparams()
            data = file.readframes(rate * LONGEST_PLAYED_S)
    except (wave.Error, EOFError, RuntimeError) as error:
        raise OperatorError(f"{path}: {str(error) or 'it is cut short'}; {remedy}") from None
    if width != 2:
        raise OperatorError(f"{path}: its samples have {8 * width} bits; {remedy}")
    given = array("h", data[: len(data) // 2 * 2])
    count = rate and len(given) // channels * RATE // rate
    if not count:
        raise OperatorError(f"{path}: it holds no sound")
    samples = array("h")
    for n in range(count):  # the mean over a sample's time is filter enough for speech
        first = n * rate // RATE
        span = given[first * channels : max((n + 1) * rate // RATE, first + 1) * channels]
        samples.append(sum(span) // len(span))
    return samples


class Recording:
    """A new WAV file for its owner's eyes only, whole after every write. Raises OSError."""

    def __init__(self, path: Path) -> None:
        with ExitStack() as held:
            self._file = held.enter_context(open(path, "xb", opener=_private))
            self._wav = held.enter_context(wave.open(self._file, "wb"))
            self._wav.setparams((1, 2, RATE, 0, "NONE", ""))
            self.close = held.pop_all().close

    def write(self, samples: Samples) -> None:
        if self._wav.tell() < LONGEST_RECORDED_S * RATE:
            self._wav.writeframes(samples.tobytes())
            self._file.flush()


def _private(path: str, flags: int) -> int:
    return os.open(path, flags, 0o600)
