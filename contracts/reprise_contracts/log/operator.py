"""The people and programs that may use the console, and their sign-ins. Secrets lie as hashes."""

from typing import Literal, TypeAlias

from msgspec import Struct
from msgspec.structs import replace

from reprise_contracts.log.aggregate import Aggregate, Event
from reprise_contracts.time import Millis

Role: TypeAlias = Literal["admin", "viewer", "texts"]


class Hashes(Struct, frozen=True, omit_defaults=True):
    password: str = ""
    token: str = ""


class Login(Struct, frozen=True, omit_defaults=True, tag="operator.v1"):
    name: str = ""  # empty: there is no such operator
    role: Role = "viewer"
    credentials: Hashes = Hashes()
    since: Millis = 0


class Added(Event, frozen=True, tag="operator.added.v1"):
    name: str
    role: Role
    credentials: Hashes
    since: Millis


class PasswordSet(Event, frozen=True, tag="operator.password-set.v1"):
    credentials: str


class TokenSet(Event, frozen=True, tag="operator.token-set.v1"):
    credentials: str


class RoleSet(Event, frozen=True, tag="operator.role-set.v1"):
    role: Role


class Removed(Event, frozen=True, tag="operator.removed.v1"):
    pass


Change: TypeAlias = Added | PasswordSet | TokenSet | RoleSet | Removed


def _evolve(login: Login, event: Change) -> Login:
    match event:
        case Added(name, role, credentials, since):
            return Login(name, role, credentials, since)
        case PasswordSet(hashed):
            return replace(login, credentials=replace(login.credentials, password=hashed))
        case TokenSet(hashed):
            return replace(login, credentials=replace(login.credentials, token=hashed))
        case RoleSet(role):
            return replace(login, role=role)
        case Removed():
            return Login()


OPERATORS: Aggregate[Login, Change] = Aggregate("operator", Login(), Change, _evolve)


class SignIn(Struct, frozen=True, omit_defaults=True, tag="sign-in.v1"):
    """Keyed by the hash of its token."""

    operator: str = ""  # that aggregate's key; empty: signed out
    credentials: str = ""  # a digest of the password's hash, so that a new password ends it
    expires_at: Millis = 0


class SignedIn(Event, frozen=True, tag="sign-in.begun.v1"):
    operator: str
    credentials: str
    expires_at: Millis
    address: str


class SignedOut(Event, frozen=True, tag="sign-in.ended.v1"):
    pass


def _evolve_sign_in(held: SignIn, event: SignedIn | SignedOut) -> SignIn:
    if isinstance(event, SignedIn):
        return SignIn(event.operator, event.credentials, event.expires_at)
    return SignIn(expires_at=held.expires_at)


SIGN_INS: Aggregate[SignIn, SignedIn | SignedOut] = Aggregate(
    "sign_in",
    SignIn(),
    SignedIn | SignedOut,
    _evolve_sign_in,
    keep_until=lambda held: held.expires_at,
)
