"""Who may use the desk. Passwords and session tokens are kept only as hashes."""

import asyncio
import hashlib
import hmac
import json
import math
import secrets
from contextlib import suppress

from reprise.endpoints.psap.store import Store
from reprise.runtime.base.cache import Cache
from reprise.runtime.base.clock import now, steady
from reprise.runtime.base.errors import OperatorError
from reprise_contracts.time import Millis

SESSION_S = 24 * 3600  # longer than a shift
LEAST_CHARACTERS = 12

_SCRYPT = "scrypt$16384$8$5"
_FREE_GUESSES = 3
_LONGEST_WAIT_S = 30
_MOST_SESSIONS = 100


class TooSoonError(Exception):
    def __init__(self, wait_s: int) -> None:
        super().__init__(f"too many wrong passwords; try again in {wait_s} s")
        self.wait_s = wait_s


class Access:
    """With no `password`, the stored one stands. With none stored either, one is `generated`."""

    def __init__(self, store: Store, password: str = "") -> None:
        self._store, self.generated = store, ""
        self._stored = store.setting("password") or ""
        if not (password or self._stored):
            password = self.generated = secrets.token_urlsafe(12)
        if password and len(password) < LEAST_CHARACTERS:
            raise OperatorError(f"the desk's password needs {LEAST_CHARACTERS} characters or more")
        if password and not (self._stored and self._is_right(password)):
            self._stored = _hashed(password, f"{_SCRYPT}${secrets.token_hex(16)}")
            store.set("sessions", "{}")
            store.set("password", self._stored)
        self._sessions: dict[str, Millis] = json.loads(store.setting("sessions") or "{}")
        self._guesses: Cache[str, tuple[int, int]] = Cache(10_000)  # how many, and none before
        self._hashing = asyncio.Lock()

    async def sign_in(self, password: str, client: str) -> str | None:
        """A session's token, if the password is right. Raises TooSoonError."""
        guesses, not_before = self._guesses.get(client) or (0, 0)
        if (left := not_before - steady()) > 0:
            raise TooSoonError(math.ceil(left / 1000))
        # Counted before the check, so that guesses sent side by side gain nothing.
        beyond = guesses + 1 - _FREE_GUESSES
        wait_s = min(2 << min(beyond, 8), _LONGEST_WAIT_S) if beyond >= 0 else 0
        self._guesses.put(client, (guesses + 1, steady() + 1000 * wait_s))
        async with self._hashing:
            if not await asyncio.to_thread(self._is_right, password):
                return None
        self._guesses.drop(client)
        token = secrets.token_urlsafe(32)
        self._sessions[_digest(token)] = now() + 1000 * SESSION_S
        self._save()
        return token

    def admits(self, token: str) -> bool:
        return self._sessions.get(_digest(token), 0) > now()

    def sign_out(self, token: str) -> None:
        self._sessions.pop(_digest(token), None)
        self._save()

    def _is_right(self, password: str) -> bool:
        recipe = self._stored.rpartition("$")[0]
        return hmac.compare_digest(_hashed(password, recipe), self._stored)

    def _save(self) -> None:
        self._sessions = dict(list(self._sessions.items())[-_MOST_SESSIONS:])
        with suppress(OperatorError):  # a full disk must not lock the call taker out
            self._store.set("sessions", json.dumps(self._sessions))


def _hashed(password: str, recipe: str) -> str:
    """The recipe, which is `scrypt$N$r$p$salt`, and then the key."""
    _, n, r, p, salt = recipe.split("$")
    secret = password.encode(errors="replace")
    key = hashlib.scrypt(secret, salt=salt.encode(), n=int(n), r=int(r), p=int(p))
    return f"{recipe}${key.hex()}"


def _digest(token: str) -> str:
    return hashlib.sha256(token.encode(errors="replace")).hexdigest()
