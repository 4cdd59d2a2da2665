"""A prompt's file as an operator has saved it, made fit for a call."""

from pathlib import Path

from reprise.media.wav import Sound, load_wav
from reprise.runtime.base.errors import OperatorError

LONGEST_S = 60
_NARROW, _WIDE = 8000, 16000
_SILENT = 64  # at the peak
_UNKNOWN_LENGTH = 0x7FFF0000  # or more is what a program writes that cannot seek in its output
_SLACK = 64  # some count their header into the length


def read(path: Path) -> Sound:
    """Raises OperatorError, which names the file."""
    try:
        sound = load_wav(path, LONGEST_S + 1)
        fault = "it is cut short; copy it again" if _is_cut_short(path) else _fault_in(sound)
    except OSError as error:
        fault = error.strerror or str(error)
    if fault:
        raise OperatorError(f"{path}: {fault}")
    rate = _NARROW if sound.rate <= _NARROW else _WIDE
    return Sound(sound.at(rate), rate)


def _is_cut_short(path: Path) -> bool:
    with path.open("rb") as file:
        length = int.from_bytes(file.read(8)[4:], "little")
    return path.stat().st_size + _SLACK < length < _UNKNOWN_LENGTH


def _fault_in(sound: Sound) -> str:
    if sound.seconds > LONGEST_S:
        return f"it lasts longer than the {LONGEST_S} s that a prompt may; shorten it"
    if sound.samples.min() > -_SILENT and sound.samples.max() < _SILENT:
        return "it is silent, or its channels cancel each other; export it again, in mono"
    return ""
