"""What an endpoint plays and hears: 16-bit mono samples, 8000 a second."""

import math
import wave
from array import array
from pathlib import Path
from typing import TypeAlias

from reprise.runtime.base.errors import OperatorError
from reprise_contracts.media.g711 import RATE

Samples: TypeAlias = "array[int]"

LONGEST_PLAYED_S = 600
AUDIBLE_DB = -55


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
