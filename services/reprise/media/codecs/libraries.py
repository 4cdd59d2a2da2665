"""The system's AMR libraries. The codecs are patented in places, so none is shipped."""

import ctypes
import sys
from collections.abc import Callable
from ctypes import c_char_p, c_int, c_void_p
from functools import cache
from typing import Any, NamedTuple

from reprise.media.codecs.formats import SPEECH


class Library(NamedTuple):
    name: str
    codec: str
    functions: dict[str, tuple[Any, ...]]  # the type of each one's result, then of its arguments

    @property
    def package(self) -> str:
        """Its name in Debian and Ubuntu."""
        return f"lib{self.name}0"

    @property
    def file(self) -> str:
        return f"lib{self.name}{'.0.dylib' if sys.platform == 'darwin' else '.so.0'}"


_OPEN, _CLOSE = (c_void_p,), (None, c_void_p)
_DECODE = (None, c_void_p, c_char_p, c_void_p, c_int)
_ENCODE = (c_int, c_void_p, c_int, c_char_p, c_char_p, c_int)

LIBRARIES = (
    Library(
        "opencore-amrnb",
        "AMR",
        {
            "Encoder_Interface_init": (c_void_p, c_int),
            "Encoder_Interface_Encode": _ENCODE,
            "Encoder_Interface_exit": _CLOSE,
            "Decoder_Interface_init": _OPEN,
            "Decoder_Interface_Decode": _DECODE,
            "Decoder_Interface_exit": _CLOSE,
        },
    ),
    Library(
        "opencore-amrwb",
        "AMR-WB",
        {"D_IF_init": _OPEN, "D_IF_decode": _DECODE, "D_IF_exit": _CLOSE},
    ),
    Library(
        "vo-amrwbenc", "AMR-WB", {"E_IF_init": _OPEN, "E_IF_encode": _ENCODE, "E_IF_exit": _CLOSE}
    ),
)


@cache
def functions() -> dict[str, Callable[..., Any]]:
    """Those of the libraries that are installed. They are looked for once in a process."""
    found = {}
    for library in LIBRARIES:
        try:
            loaded = ctypes.CDLL(library.file)
            own = {name: loaded[name] for name in library.functions}
        except (OSError, AttributeError):
            continue
        for name, (result, *arguments) in library.functions.items():
            own[name].restype, own[name].argtypes = result, arguments
        found.update(own)
    return dict(found)


def available() -> tuple[str, ...]:
    """The names of the codecs that this machine has, the best first."""
    lacking = {library.codec for library in _missing()}
    return tuple(name for name in SPEECH if name not in lacking)


def shortfall() -> str:
    """What to tell the operator if a codec is not available, or else nothing."""
    if not (missing := _missing()):
        return ""
    codecs = " and ".join(dict.fromkeys(library.codec for library in missing))
    packages = " ".join(library.package for library in missing)
    return (
        f"this machine lacks the libraries for {codecs}, so a handset that offers nothing else "
        f"cannot be answered; on Debian or Ubuntu, run `apt install {packages}` and restart"
    )


def _missing() -> list[Library]:
    return [library for library in LIBRARIES if not library.functions.keys() <= functions().keys()]
