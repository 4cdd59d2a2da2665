"""The guard before every route: who is asking, whether their role may, and limits on guessing."""

import asyncio
import hmac
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TypeAlias

from litestar.connection import ASGIConnection
from litestar.exceptions import HTTPException
from litestar.handlers import BaseRouteHandler

from reprise.console.roles import ANYBODY, SHARED, Caller, roles_of
from reprise.ops import logins, token
from reprise.ops.operator import Operator
from reprise.runtime.base.access.guessing import Guesses, TooSoonError
from reprise.runtime.base.access.names import key_of
from reprise.runtime.base.access.passwords import digest, is_right
from reprise.runtime.base.cache import Cache
from reprise.runtime.base.errors import UnavailableError
from reprise_contracts.author import API, CONSOLE
from reprise_contracts.log.operator import Login

Connection: TypeAlias = ASGIConnection[Any, Any, Any, Any]

FREE_TOKENS = 10  # wrong ones from an address, before it must wait

_MOST = 10_000
_BEARER = {"WWW-Authenticate": "Bearer"}


class Access:
    def __init__(self, operator: Operator, secret: str | None) -> None:
        self._log, self._bus, self._secret = operator.log, operator.bus, secret
        self._passwords, self._hashing = Guesses(), asyncio.Lock()
        self._tokens = Guesses(FREE_TOKENS)
        self._tried: Cache[tuple[str, str], bool] = Cache(_MOST)  # wrong tokens, by address
        self._trusted: Cache[str, bool] = Cache(_MOST)  # addresses that showed the shared token

    async def guard(self, connection: Connection, handler: BaseRouteHandler) -> None:
        if (roles := roles_of(handler)) == ANYBODY:
            return
        caller = await self._caller(token_in(connection), _address(connection))
        if caller.role not in roles:
            needed = " or ".join(sorted(roles))
            cause = f"this needs the role {needed}, and {caller.name} has the role {caller.role}"
            raise self._refusal("wrong_role", 403, cause)
        connection.scope["user"] = caller

    async def sign_in(self, name: str, password: str, connection: Connection) -> tuple[Login, str]:
        """Gives the operator, and the token of a new session."""
        address = _address(connection)
        with _needing_the_log():
            login = await logins.find(self._log, name)
            self._count(self._passwords, key_of(name), address, "passwords")
            async with self._hashing:
                right = await asyncio.to_thread(is_right, password, login.credentials.password)
            if not right:
                raise self._refusal("wrong_password", 401, "the name or the password is wrong")
            self._passwords.was_right(key_of(name), address)
            return login, await logins.begin_session(self._log, login, address)

    async def _caller(self, given: str, address: str) -> Caller:
        """A personal token is too random to guess, so a right one never waits for others' errors.

        The shared one may be of somebody's choosing, so from a new address it counts as a guess.
        """
        if not given:
            cause = "send the header Authorization: Bearer TOKEN; `reprise up` says where it is"
            raise HTTPException(cause, status_code=401, headers=_BEARER)
        if self._secret and hmac.compare_digest(given.encode(), self._secret.encode()):
            if not self._trusted.get(address):
                self._count(self._tokens, address, address, "tokens")
                self._tokens.was_right(address, address)
                self._trusted.put(address, True)
            return SHARED
        if logins.is_personal(given):
            with _needing_the_log():
                if login := await logins.holder(self._log, given):
                    way = CONSOLE if logins.is_of_session(given) else API
                    return Caller(login.name, login.role, way)
            cause = "that token is wrong or has ended; sign in again, or ask for a new one"
        elif self._secret is None:
            cause = (
                "the API is closed to all but named operators; start the console with "
                f"{token.VALUE} or {token.FILE}"
            )
        else:
            cause = "that is not this network's token"
        # A script that repeats its old token makes no new guess.
        if not self._tried.get(tried := (address, digest(given))):
            self._count(self._tokens, address, address, "tokens")
            self._tried.put(tried, True)
        raise self._refusal("wrong_token", 401, cause)

    def _count(self, guesses: Guesses, name: str, address: str, what: str) -> None:
        try:
            guesses.count(name, address)
        except TooSoonError as error:
            cause = f"too many wrong {what}; try again in {error.wait_s} s"
            raise self._refusal(
                "too_soon", 429, cause, {"Retry-After": str(error.wait_s)}
            ) from None

    def _refusal(
        self, why: str, status: int, cause: str, headers: dict[str, str] | None = None
    ) -> HTTPException:
        self._bus.counters[f"console_refusals {why}"] += 1
        headers = _BEARER if status == 401 else headers
        return HTTPException(cause, status_code=status, headers=headers)


def token_in(connection: Connection) -> str:
    scheme, _, given = connection.headers.get("authorization", "").partition(" ")
    return given.strip() if scheme.lower() == "bearer" else ""


def _address(connection: Connection) -> str:
    return connection.client.host if connection.client else ""


@contextmanager
def _needing_the_log() -> Iterator[None]:
    try:
        yield
    except UnavailableError as error:
        cause = f"{error.cause}, and it holds the operators; the token of api.token needs no log"
        raise UnavailableError(error.culprit, cause) from None
