"""A recording as an operator has saved it, made fit for a call."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soundfile  # type: ignore[import-untyped]
from numpy.typing import NDArray

from reprise.runtime.base.errors import OperatorError

LONGEST_S = 60
_NARROW, _WIDE = 8000, 16000
_RATES = range(4000, 192_001)
_SILENT = 0.002  # of full scale, at the peak
_SHORTFALL = re.compile(r"^data : (\d+) \(should be \d+\)", re.MULTILINE)
_UNKNOWN_LENGTH = 0x7FFF0000  # or more is what a program writes that cannot seek in its output


class Sound(NamedTuple):
    samples: NDArray[np.int16]  # mono
    rate: int  # 8000 or 16000

    @property
    def seconds(self) -> float:
        return len(self.samples) / self.rate


def read(path: Path) -> Sound:
    """Of any rate, width and number of channels. Raises OperatorError, which names the file."""
    try:
        with path.open("rb") as stream, soundfile.SoundFile(stream.fileno(), closefd=False) as file:
            rate = file.samplerate
            if fault := _fault_in_header(file):
                raise OperatorError(f"{path}: {fault}")
            channels = file.read(file.frames, dtype="float32", always_2d=True)
    except soundfile.LibsndfileError as error:
        cause = error.error_string.rstrip(".")
        remedy = "export it as WAV with 16-bit PCM"
        raise OperatorError(f"{path}: it cannot be read as sound ({cause}); {remedy}") from None
    except OSError as error:
        raise OperatorError(f"{path}: {error.strerror}") from None
    mono = _mixed(np.nan_to_num(channels).clip(-1, 1))
    if np.abs(mono).max(initial=0) < _SILENT:
        raise OperatorError(f"{path}: it holds no sound, or its header says so; export it again")
    wanted = _NARROW if rate <= _NARROW else _WIDE
    samples = (_resampled(mono, rate, wanted) * 32768).round().clip(-32768, 32767).astype(np.int16)
    samples.flags.writeable = False  # every call shares them
    return Sound(samples, wanted)


def _fault_in_header(file: soundfile.SoundFile) -> str:
    if file.samplerate not in _RATES:
        return f"it has {file.samplerate} samples a second; export it with 8000 to 192000"
    if (seconds := file.frames / file.samplerate) > LONGEST_S:
        return f"it lasts {seconds:.1f} s, and a prompt may last {LONGEST_S}; shorten it"
    if (short := _SHORTFALL.search(file.extra_info)) and int(short[1]) < _UNKNOWN_LENGTH:
        return "it is cut short; copy it again"
    return ""


def _mixed(channels: NDArray[np.float32]) -> NDArray[np.float32]:
    """The mean, unless a dead channel or one of opposite phase would make that weak."""
    mean: NDArray[np.float32] = channels.mean(axis=1)
    powers = np.square(channels).sum(axis=0)
    return mean if np.square(mean).sum() > 0.4 * powers.max() else channels[:, powers.argmax()]


def _resampled(sound: NDArray[np.float32], rate: int, wanted: int) -> NDArray[np.float32]:
    """By its spectrum, which suits any two rates. Whole seconds make their ratio exact."""
    if rate == wanted:
        return sound
    seconds = len(sound) // rate + 2
    changed = np.fft.irfft(np.fft.rfft(sound, seconds * rate), seconds * wanted) * (wanted / rate)
    return changed[: len(sound) * wanted // rate].astype(np.float32)
