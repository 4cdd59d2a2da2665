"""The one place that decodes a user's file, however their editor or spreadsheet saved it.

A legacy code page leaves no mark, and the same byte is another letter in each. Often that does not
matter, because the bytes stand in a comment or a title. So they are kept undecoded, and the caller
asks `is_undecoded` of each value that it uses.
"""

import codecs
import re
from pathlib import Path

from reprise.runtime.base.errors import OperatorError

_MARKS = {  # UTF-32 first, since its little-endian mark begins with UTF-16's
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
_NOT_TEXT = {
    b"PK\x03\x04": "a workbook (.xlsx, .ods) or another ZIP archive",
    b"\xd0\xcf\x11\xe0": "an Office document (.xls, .doc)",
    b"\x1f\x8b": "a gzip archive",
    b"%PDF-": "a PDF document",
    b"{\\rtf": "a rich text document",
}
_UNDECODED = re.compile("[\udc80-\udcff]")


def read(path: Path, encoding: str | None = None, *, save_as: str = "plain text") -> str:
    """The text of a file, with "\\n" for each line end. A byte-order mark outranks `encoding`.

    `save_as` is the format to recommend if the file is not text.
    """
    return text_of(path, bytes_of(path), encoding, save_as=save_as)


def bytes_of(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise OperatorError(f"{path}: cannot be read: {error.strerror}") from None


def text_of(path: Path, data: bytes, encoding: str | None, *, save_as: str) -> str:
    """As `read`, of a file whose bytes are at hand."""
    for signature, kind in _NOT_TEXT.items():
        if data.startswith(signature):
            raise OperatorError(f"{path}: this is {kind}; save its contents as {save_as}")
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    text = _decode(path, data, marked or encoding or _wide_encoding(data))
    if "\0" in text:
        raise OperatorError(f"{path}: this is not text (it has NUL bytes); save it as {save_as}")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    # Files that were joined have a mark at each seam, and DOS tools end a file with Ctrl-Z.
    return text.lstrip("\ufeff").replace("\n\ufeff", "\n").removesuffix("\x1a")


def is_undecoded(value: str) -> bool:
    """Whether this part of a file holds bytes whose meaning depends on an unknown code page."""
    return not value.isascii() and _UNDECODED.search(value) is not None


def _decode(path: Path, data: bytes, encoding: str | None) -> str:
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding is None:
            return data.decode("ascii", "surrogateescape")
        line = data[: error.start].decode(encoding, "replace").count("\n") + 1
        raise OperatorError(
            f"{path}, line {line}: this is not valid {encoding}; the file is damaged or in "
            "another encoding, so save it again as UTF-8"
        ) from None
    except (LookupError, ValueError):
        raise OperatorError(
            f"{path}: {encoding!r} is no text encoding; try one such as utf-8, cp1252 or cp1251"
        ) from None


def _wide_encoding(data: bytes) -> str | None:
    """UTF-16 or UTF-32 that has no mark, known by where the zero bytes of its ASCII fall."""
    sample = data[:4096]
    zeros = tuple(2 * sample[at::4].count(0) > len(sample[at::4]) for at in range(4))
    patterns: dict[tuple[bool, ...], str] = {
        (False, True, True, True): "utf-32-le",
        (True, True, True, False): "utf-32-be",
        (False, True, False, True): "utf-16-le",
        (True, False, True, False): "utf-16-be",
    }
    return patterns.get(zeros)
