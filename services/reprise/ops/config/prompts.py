"""The operator's recordings: which prompt each file is, and whether it can be played."""

import re
from difflib import get_close_matches
from pathlib import Path

from msgspec.structs import replace

from reprise.ops.config.tomlfile import Faults, Key, MisfitError
from reprise.runtime.base.errors import OperatorError
from reprise.runtime.settings import Prompts, Settings
from reprise_contracts.prompts import SENTENCES

_FOLDER = ("prompts", "folder")
_WAV = re.compile(r"(\.wave?)+$", re.IGNORECASE)  # twice, where Windows hides the first
_OTHER_SOUND = {".mp3", ".m4a", ".aac", ".ogg", ".opus", ".flac", ".wma", ".aif", ".aiff", ".gsm"}


def with_prompt_files(settings: Settings, base: Path, faults: Faults) -> Settings:
    """The folder gives way to its files, so that a reload knows each of them by its content."""
    files: dict[str, str] = {}
    if settings.prompts.folder:
        with faults.noted():
            files = _files_in((base / settings.prompts.folder).absolute(), faults)
    for name, given in settings.prompts.files.items():
        with faults.noted():
            key, path = ("prompts", "files"), (base / given).absolute()
            if not path.is_file():
                raise MisfitError(key, f"there is no file {path}; a path starts from this file")
            files[_prompt_named(name, repr(name), key)] = str(path)
    return replace(settings, prompts=Prompts(files=dict(sorted(files.items()))))


def check_recordings(settings: Settings, faults: Faults) -> None:
    for path in dict.fromkeys(settings.prompts.files.values()):
        from reprise.media.prompts import recording  # numpy is large

        with faults.noted():
            try:
                recording.read(Path(path))
            except OperatorError as error:
                raise MisfitError(("prompts",), str(error)) from None


def _files_in(folder: Path, faults: Faults) -> dict[str, str]:
    try:
        # Hidden files are a desktop's own, such as the `._NAME.wav` of macOS.
        paths = sorted(each for each in folder.iterdir() if not each.name.startswith("."))
    except OSError as error:
        cause = f"{folder} cannot be read ({error.strerror}); a path starts from this file"
        raise MisfitError(_FOLDER, cause) from None
    files: dict[str, str] = {}
    for path in paths:
        with faults.noted():
            if _WAV.search(path.name):
                name = _prompt_named(_WAV.sub("", path.name), str(path), _FOLDER)
                if not path.is_file():
                    raise MisfitError(_FOLDER, f"{path} is not a file, or is a link to nothing")
                if files.setdefault(name, str(path)) != str(path):
                    raise MisfitError(_FOLDER, f"{path} and {files[name]} are both {name}")
    for path in paths:  # beside its WAV file, another kind is taken to be the original
        name = _normal(path.stem)
        meant = path.suffix.lower() in _OTHER_SOUND or (name in SENTENCES and not path.suffix)
        if meant and name not in files:
            with faults.noted():
                raise MisfitError(_FOLDER, f"{path} would not be played; export it as a .wav file")
    if not (files or any(_WAV.search(each.name) for each in paths)):
        inner = next((each.parent for each in sorted(folder.glob("[!._]*/*.wav"))), None)
        if inner:
            raise MisfitError(_FOLDER, f"{folder} has no .wav file, but {inner} has; name that")
    return files


def _normal(name: str) -> str:
    return re.sub(r"[\s_-]+", "-", name.strip().lower())


def _prompt_named(given: str, shown: str, key: Key) -> str:
    if (name := _normal(given)) in SENTENCES:
        return name
    close = get_close_matches(name, SENTENCES, 1)
    remedy = f"did you mean {close[0]}?" if close else "docs/announcements.md lists the names"
    raise MisfitError(key, f"{shown} is not named after a prompt; {remedy}")
