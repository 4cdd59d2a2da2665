"""What an endpoint plays and hears: 16-bit mono samples, 8000 a second.

Commands import this as they start, so numpy is imported only when it is needed.
"""

import math
from array import array
from pathlib import Path
from typing import TypeAlias

from reprise.media.codecs.formats import Pcm
from reprise_contracts.media.g711 import RATE

Samples: TypeAlias = "array[int]"

LONGEST_PLAYED_S = 600
AUDIBLE_DB = -55


def tone(hertz: int) -> Samples:
    """One second, which repeats without a click."""
    import numpy as np

    wave = 8000 * np.sin(math.tau * hertz * np.arange(RATE) / RATE)
    return array("h", wave.round().astype(np.int16).tobytes())


def level_db(samples: "Samples | Pcm") -> int:
    """The mean power, from 0 for the loudest possible down to -90 for silence."""
    import numpy as np

    power = np.square(np.asarray(samples, np.float64)).sum() / max(len(samples), 1)
    return round(10 * math.log10(max(power, 1) / 2**30))


def read_wav(path: Path) -> Samples:
    """The beginning of a file of any rate and number of channels."""
    from reprise.media.wav import load_wav

    return array("h", load_wav(path, LONGEST_PLAYED_S).at(RATE).tobytes())
