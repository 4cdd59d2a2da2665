"""The call takers' logins. They have a file of their own, as a running PSAP locks its database."""

import fcntl
import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Annotated

import msgspec
from msgspec import Meta, Struct

from reprise.runtime.base import textfile
from reprise.runtime.base.access.names import key_of as key_of
from reprise.runtime.base.access.names import tidied
from reprise.runtime.base.access.passwords import hashed
from reprise.runtime.base.clock import now
from reprise.runtime.base.errors import NotFoundError, OperatorError
from reprise.runtime.base.private import writing_private
from reprise_contracts.time import Millis

logger = logging.getLogger(__name__)

FILE = "takers.json"
SHARED = "desk"  # the login of whoever gives a password and no name


class Taker(Struct, frozen=True):
    name: str
    password: Annotated[str, Meta(pattern=r"^scrypt(\$\d+){3}(\$[0-9a-f]+){2}$")]
    since: Millis  # when the password was set


class _Logins(Struct):
    takers: dict[str, Taker] = {}  # by `key_of` the name
    adopted: bool = False  # the shared password in the PSAP's database has been taken over


class Takers:
    """With no folder, it keeps nothing beyond its own life. Raises OperatorError."""

    def __init__(self, folder: Path | None) -> None:
        self._path, self._logins = folder / FILE if folder else None, _Logins()
        self._seen: bytes | None = None
        self._fault = ""
        self._read()

    def current(self) -> dict[str, Taker]:
        """By key. A file that is damaged meanwhile must not sign a control room out."""
        try:
            self._read()
            self._fault = ""
        except OperatorError as error:
            if str(error) != self._fault:
                logger.error("%s; the logins as they were before stay in use", error)
            self._fault = str(error)
        return self._logins.takers

    def add(self, name: str, password: str) -> Taker:
        name = tidied(name, whose="a taker's")
        taker = Taker(name, hashed(password), now())
        with self._changing() as logins:
            if known := logins.takers.get(key_of(name)):
                raise OperatorError(
                    f"{known.name} has a login already; `reprise takers password` gives a new one"
                )
            logins.takers[key_of(name)] = taker
        return taker

    def find(self, name: str) -> Taker:
        if not (taker := self.current().get(key_of(name))):
            raise NotFoundError(f"there is no taker {name!r}; see `reprise takers list`")
        return taker

    def set_password(self, name: str, password: str) -> Taker:
        stored = hashed(password)
        with self._changing() as logins:
            taker = logins.takers[key_of(name)] = Taker(self.find(name).name, stored, now())
        return taker

    def remove(self, name: str) -> Taker:
        with self._changing() as logins:
            taker = self.find(name)
            del logins.takers[key_of(name)]
            logins.adopted |= key_of(name) == SHARED
        return taker

    def share(self, stored: str) -> None:
        """Make this hash the shared password."""
        with self._changing() as logins:
            logins.takers[SHARED] = Taker(SHARED, stored, now())

    def adopt(self, stored: str) -> None:
        """Only once, or a shared password that has been removed would come back."""
        if not self._logins.adopted:
            with self._changing() as logins:
                if stored:
                    logins.takers.setdefault(SHARED, Taker(SHARED, stored, now()))
                logins.adopted = True

    def _read(self) -> None:
        if not self._path:
            return
        try:
            content = self._path.read_bytes()
        except FileNotFoundError:
            content = b"{}"
        except OSError as error:
            raise OperatorError(f"{self._path}: cannot be read: {error.strerror}") from None
        if content != self._seen:
            text = textfile.text_of(self._path, content, "utf-8", save_as="JSON")
            try:
                self._logins, self._seen = msgspec.json.decode(text, type=_Logins), content
            except msgspec.DecodeError as error:
                raise OperatorError(
                    f"{self._path} is damaged ({error}); restore it, or delete it and add the "
                    "takers again"
                ) from None

    @contextmanager
    def _changing(self) -> Iterator[_Logins]:
        if not self._path:
            yield self._logins
            return
        try:
            self._path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            folder = os.open(self._path.parent, os.O_RDONLY)
            try:
                fcntl.flock(folder, fcntl.LOCK_EX)
                self._read()
                yield (logins := _Logins(dict(self._logins.takers), self._logins.adopted))
                with writing_private(self._path) as file:
                    file.write(msgspec.json.format(msgspec.json.encode(logins)) + b"\n")
                    with suppress(OSError):  # after `sudo`, the PSAP's user must still read it
                        os.fchown(file.fileno(), os.fstat(folder).st_uid, -1)
            finally:
                os.close(folder)
        except OSError as error:
            raise OperatorError(f"{self._path}: cannot be written: {error.strerror}") from None
        self._read()
