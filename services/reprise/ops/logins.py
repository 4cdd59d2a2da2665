"""Named operators. They lie in the log, so every console and every backup has the same ones."""

import hmac
from base64 import urlsafe_b64decode, urlsafe_b64encode
from contextlib import suppress

from reprise.ops.operator import Operator
from reprise.runtime.base.access.names import key_of, tidied
from reprise.runtime.base.access.passwords import digest, hashed, make_token
from reprise.runtime.base.access.sessions import SESSION_S
from reprise.runtime.base.clock import now
from reprise.runtime.base.errors import NotFoundError, OperatorError
from reprise.runtime.log import Log, decode
from reprise_contracts.author import CONSOLE, Author
from reprise_contracts.bus import subjects
from reprise_contracts.log import operator as events
from reprise_contracts.log.operator import OPERATORS, SIGN_INS, Login, Role

SHARED = "api.token"  # the name of whoever shows the network's own token

# An operator's token goes on with the key of its aggregate, so that one read finds it.
_OWN, _OF_SESSION = "reprise.operator.", "reprise.session."
_LONGEST_TOKEN = 2000


async def add(operator: Operator, name: str, role: Role, password: str) -> tuple[Login, str]:
    """Gives the token too, which cannot be had again."""
    name = tidied(name, whose="an operator's")
    if (key := key_of(name)) == SHARED:
        raise OperatorError(f"{SHARED} is the name of the network's own token; choose another")
    token = _token_for(key)
    added = events.Added(name, role, events.Hashes(hashed(password), digest(token)), now())

    def decide(known: Login) -> list[events.Change]:
        if known.credentials == added.credentials:  # our append, whose answer was lost
            return []
        if known.name:
            raise OperatorError(
                f"{known.name} is an operator already; `reprise operators password`, `token` and "
                "`role` change one"
            )
        return [added]

    return (await operator.log.commit(OPERATORS, key, decide, by=operator.author)).state, token


async def set_password(operator: Operator, name: str, password: str) -> Login:
    return await _change(operator, name, events.PasswordSet(hashed(password)))


async def renew_token(operator: Operator, name: str) -> tuple[Login, str]:
    token = _token_for(key_of(name))
    return await _change(operator, name, events.TokenSet(digest(token))), token


async def set_role(operator: Operator, name: str, role: Role) -> Login:
    return await _change(operator, name, events.RoleSet(role))


async def remove(operator: Operator, name: str) -> Login:
    login = _known(await find(operator.log, name), name)
    await operator.log.commit(
        OPERATORS,
        key_of(name),
        lambda it: [events.Removed()] if it.name else [],
        by=operator.author,
    )
    return login


async def find(log: Log, name: str) -> Login:
    """It has no name if there is no such operator."""
    if not (key := key_of(name)).isprintable():
        return Login()
    return (await log.load(OPERATORS, key)).state


async def everybody(log: Log) -> list[Login]:
    records = log.read(subjects.every(OPERATORS.kind))
    keys = {decode(OPERATORS, stored).key async for stored in records}
    return [login for key in sorted(keys) if (login := await find(log, key)).name]


async def begin_session(log: Log, login: Login, address: str) -> str:
    """For one whose password was right. Gives the session's token."""
    token, until = _OF_SESSION + make_token(), now() + 1000 * SESSION_S
    begun = events.SignedIn(key_of(login.name), digest(login.credentials.password), until, address)
    await log.commit(
        SIGN_INS, digest(token), lambda _: [begun], likely_new=True, by=Author(CONSOLE, login.name)
    )
    return token


async def end_session(operator: Operator, token: str) -> None:
    if is_of_session(token):
        await operator.log.commit(
            SIGN_INS,
            digest(token),
            lambda it: [events.SignedOut()] if it.operator else [],
            by=operator.author,
        )


def is_of_session(token: str) -> bool:
    return token.startswith(_OF_SESSION)


def is_personal(token: str) -> bool:
    """Whether it has the form of an operator's token or a session's."""
    return token.startswith((_OWN, _OF_SESSION)) and len(token) <= _LONGEST_TOKEN


async def holder(log: Log, token: str) -> Login | None:
    """Nothing is cached, so that a removal takes effect with the next request."""
    if is_of_session(token):
        held = (await log.load(SIGN_INS, digest(token))).state
        if not held.operator or held.expires_at <= now():
            return None
        login = await find(log, held.operator)
        return login if held.credentials == digest(login.credentials.password) else None
    with suppress(ValueError):
        name = urlsafe_b64decode(token.removeprefix(_OWN).partition(".")[0] + "==").decode()
        login = await find(log, name)
        if hmac.compare_digest(login.credentials.token, digest(token)):
            return login
    return None


def _token_for(key: str) -> str:
    named = urlsafe_b64encode(key.encode(errors="replace")).decode().rstrip("=")
    return f"{_OWN}{named}.{make_token()}"


async def _change(operator: Operator, name: str, event: events.Change) -> Login:
    def decide(login: Login) -> list[events.Change]:
        _known(login, name)
        return [event]

    _known(await find(operator.log, name), name)
    return (await operator.log.commit(OPERATORS, key_of(name), decide, by=operator.author)).state


def _known(login: Login, name: str) -> Login:
    if not login.name:
        raise NotFoundError(f"there is no operator {name!r}; `reprise operators list` shows all")
    return login
