"""Passwords, which the configuration names by their files so that it can be shown and shared.

A key called `password_file` is one, in whatever table. The settings hold only the path.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from msgspec import Struct
from msgspec.structs import asdict, replace

from reprise.runtime.base import textfile
from reprise.runtime.base.errors import OperatorError

KEY = "password_file"

T = TypeVar("T")


def read_secret(path: str) -> str:
    """The one line of the file. No error quotes any of it."""
    lines = [line for line in textfile.read(Path(path)).split("\n") if line.strip()]
    if not lines:
        raise OperatorError(f"{path} is empty; write the password in it")
    if len(lines) > 1:
        raise OperatorError(f"{path} has several lines; leave only the password in it")
    if textfile.is_undecoded(secret := lines[0]):
        raise OperatorError(f"{path} is in an unknown code page; save it as UTF-8")
    return secret


def with_secret_files(
    value: T, rename: Callable[[str, tuple[str | int, ...]], str], key: tuple[str | int, ...] = ()
) -> T:
    """With another name for each. `rename` is given the path, and the key that names it."""
    renamed: Any = value
    if isinstance(value, Struct):
        parts = {k: with_secret_files(v, rename, (*key, k)) for k, v in asdict(value).items()}
        renamed = replace(value, **parts)
    elif isinstance(value, tuple):
        renamed = tuple(with_secret_files(v, rename, (*key, n)) for n, v in enumerate(value))
    elif isinstance(value, str) and value and key[-1] == KEY:
        renamed = rename(value, key)
    return renamed  # type: ignore[no-any-return]
