"""Who may use the desk: named takers, and whoever has the shared password."""

import json
from collections.abc import Mapping
from contextlib import suppress

import msgspec

from reprise.endpoints.psap.store import Store
from reprise.endpoints.psap.takers import SHARED, Takers, key_of
from reprise.runtime.base.access import passwords
from reprise.runtime.base.access.guessing import TooSoonError
from reprise.runtime.base.access.passwords import LEAST_CHARACTERS
from reprise.runtime.base.access.sessions import SESSION_S, Session, Sessions
from reprise.runtime.base.errors import OperatorError

__all__ = ["LEAST_CHARACTERS", "SESSION_S", "Access", "TooSoonError"]


class Access:
    """A `password` replaces the shared one. If nobody could sign in, one is `generated`."""

    def __init__(self, store: Store, password: str = "", takers: Takers | None = None) -> None:
        self._store, self.takers, self.generated = store, takers or Takers(None), ""
        # Release 0.1.0 has its one password here, and finds the shared one after a step back.
        before = store.setting("password") or ""
        self.takers.adopt(before)
        if not (password or self.takers.current()):
            password = self.generated = passwords.make_password()
        if password and not self._is_shared(password):
            self.takers.share(passwords.hashed(password, whose="the desk's"))
        self._sessions = Sessions(self._password_of, self._kept(before), self._keep)
        if (shared := self._password_of(SHARED)) != before:
            with suppress(OperatorError):
                store.set("sessions", "{}")
                store.set("password", shared)

    async def sign_in(self, password: str, client: str, name: str = "") -> str | None:
        """A session's token, if the password is right. Raises TooSoonError."""
        return await self._sessions.sign_in(key_of(name) or SHARED, password, client)

    def taker(self, token: str) -> str | None:
        taker = self.takers.current().get(self._sessions.holder(token) or "")
        return taker.name if taker else None

    def admits(self, token: str) -> bool:
        return self.taker(token) is not None

    def sign_out(self, token: str) -> None:
        self._sessions.sign_out(token)

    def _password_of(self, key: str) -> str:
        taker = self.takers.current().get(key)
        return taker.password if taker else ""

    def _is_shared(self, password: str) -> bool:
        stored = self._password_of(SHARED)
        return bool(stored) and passwords.is_right(password, stored)

    def _kept(self, before: str) -> dict[str, Session]:
        if kept := self._store.setting("signed_in"):
            return msgspec.json.decode(kept, type=dict[str, Session])
        nameless = json.loads(self._store.setting("sessions") or "{}")  # as 0.1.0 wrote them
        stamp = passwords.digest(before)
        return {key: Session(SHARED, stamp, until) for key, until in nameless.items()}

    def _keep(self, sessions: Mapping[str, Session]) -> None:
        with suppress(OperatorError):  # a full disk must not lock the call taker out
            self._store.set("signed_in", msgspec.json.encode(sessions).decode())
