"""The recording of each prompt: the operator's if there is one, and else the one that ships."""

from collections.abc import Mapping
from functools import cache
from pathlib import Path

from reprise.media.prompts import recording
from reprise.media.wav import Sound
from reprise.runtime.service import Runtime
from reprise.runtime.settings import Settings
from reprise_contracts.prompts import SENTENCES, digit_names, number_names

SHIPPED = Path(__file__).with_name("recordings")


class Prompts:
    """It follows a reload. A call that is playing a prompt finishes the old recording."""

    def __init__(self, runtime: Runtime) -> None:
        self._own: Mapping[str, Sound] = {}
        runtime.follow(self._adopt, _read_all)

    def _adopt(self, own: Mapping[str, Sound]) -> None:
        self._own = own

    def __call__(self, name: str) -> Sound:
        return self._own.get(name) or shipped(name)

    def number(self, number: int) -> list[Sound]:
        return [self(name) for name in number_names(number)]

    def digits(self, dialled: str) -> list[Sound]:
        return [self(name) for name in digit_names(dialled)]


def _read_all(settings: Settings) -> dict[str, Sound]:
    return {name: recording.read(Path(path)) for name, path in settings.prompts.files.items()}


@cache
def shipped(name: str) -> Sound:
    if name not in SENTENCES:
        raise KeyError(name)
    return recording.read(SHIPPED / f"{name}.wav")
