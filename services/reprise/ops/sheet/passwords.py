"""Passwords that are made for new subscribers, and the file in which they are handed over."""

import csv
import io
import secrets
from collections.abc import Iterable
from pathlib import Path

from msgspec import Struct, structs

from reprise.ops.sheet.cells import guarded
from reprise.runtime.base.errors import OperatorError
from reprise.runtime.base.private import write_private

# 99 bits that can be typed into a desk phone, and that no spreadsheet takes for anything but text.
_LETTERS, _LENGTH = "abcdefghjkmnpqrstuvwxyz", 22


class Login(Struct, frozen=True):
    number: str
    user: str
    password: str

    def __repr__(self) -> str:
        return f"Login({self.number}, …)"


def make() -> str:
    return "".join(secrets.choice(_LETTERS) for _ in range(_LENGTH))


def save(path: Path, logins: Iterable[Login]) -> None:
    """To a new file that only its owner can read. It is on the disk when this returns."""
    writer = csv.writer(text := io.StringIO(), lineterminator="\n")
    writer.writerow(Login.__struct_fields__)
    writer.writerows(map(guarded, structs.astuple(each)) for each in logins)
    try:
        write_private(path, text.getvalue().encode(), replace=False)
    except OSError as error:
        raise OperatorError(
            f"cannot write the passwords to {path}: {error.strerror}; nothing was imported"
        ) from None
