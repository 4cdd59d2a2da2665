"""Who has signed in. Whoever uses this says where the logins and the sessions are kept."""

import asyncio
from collections.abc import Callable, Mapping

from msgspec import Struct

from reprise.runtime.base.access.guessing import Guesses
from reprise.runtime.base.access.passwords import digest, is_right, make_token
from reprise.runtime.base.clock import now
from reprise_contracts.time import Millis

SESSION_S = 24 * 3600  # longer than a shift

_MOST_FOR_NAME = 100


class Session(Struct, frozen=True):
    name: str
    stamp: str  # a digest of the password's hash, so a removal or a new password ends the session
    expires_at: Millis
    address: str = ""


class Sessions:
    """`password_of` gives a name's hash, or "" if it has no login. `keep` is given each change."""

    def __init__(
        self,
        password_of: Callable[[str], str],
        kept: Mapping[str, Session],
        keep: Callable[[Mapping[str, Session]], None],
    ) -> None:
        self._password_of, self._by_digest, self._keep = password_of, dict(kept), keep
        self._guesses, self._hashing = Guesses(), asyncio.Lock()
        for session in kept.values():
            self._guesses.was_right(session.name, session.address)

    async def sign_in(self, name: str, password: str, address: str) -> str | None:
        """A session's token, if the password is right. Raises TooSoonError."""
        self._guesses.count(name, address)
        async with self._hashing:
            stored = self._password_of(name)
            if not await asyncio.to_thread(is_right, password, stored):
                return None
        self._guesses.was_right(name, address)
        token = make_token()
        own = [key for key, session in self._by_digest.items() if session.name == name]
        ended = [key for key, session in self._by_digest.items() if session.expires_at <= now()]
        for key in {*ended, *own[: 1 - _MOST_FOR_NAME]}:
            del self._by_digest[key]
        until = now() + 1000 * SESSION_S
        self._by_digest[digest(token)] = Session(name, digest(stored), until, address)
        self._keep(self._by_digest)
        return token

    def holder(self, token: str) -> str | None:
        """The name that has signed in, for as long as the session lasts."""
        session = self._by_digest.get(digest(token))
        if not session or session.expires_at <= now():
            return None
        return session.name if session.stamp == digest(self._password_of(session.name)) else None

    def sign_out(self, token: str) -> None:
        if self._by_digest.pop(digest(token), None):
            self._keep(self._by_digest)
