"""Passwords and tokens, which are kept only as hashes."""

import hashlib
import hmac
import secrets

from reprise.runtime.base.errors import OperatorError

LEAST_CHARACTERS = 12
MOST_CHARACTERS = 1000  # a longer one might not fit in the request that signs in
SCRYPT = "scrypt$16384$8$5"


def make_password() -> str:
    return secrets.token_urlsafe(12)


def hashed(password: str, *, whose: str = "a") -> str:
    """As `scrypt$N$r$p$salt$key`. Raises OperatorError for a password that will not do."""
    if len(password) < LEAST_CHARACTERS:
        raise OperatorError(f"{whose} password needs {LEAST_CHARACTERS} characters or more")
    if len(password) > MOST_CHARACTERS:
        raise OperatorError(f"{whose} password may have {MOST_CHARACTERS} characters at most")
    return _derived(password, f"{SCRYPT}${secrets.token_hex(16)}")


def is_right(password: str, stored: str) -> bool:
    """With nothing stored it takes as long, so that the time does not tell which names exist."""
    recipe = stored.rpartition("$")[0] or f"{SCRYPT}$"
    return hmac.compare_digest(_derived(password, recipe), stored)


def make_token() -> str:
    return secrets.token_urlsafe(32)


def digest(token: str) -> str:
    """A token is too random to guess, so a quick hash will do."""
    return hashlib.sha256(token.encode(errors="replace")).hexdigest()


def _derived(password: str, recipe: str) -> str:
    _, n, r, p, salt = recipe.split("$")
    secret = password.encode(errors="replace")
    key = hashlib.scrypt(secret, salt=salt.encode(), n=int(n), r=int(r), p=int(p))
    return f"{recipe}${key.hex()}"
