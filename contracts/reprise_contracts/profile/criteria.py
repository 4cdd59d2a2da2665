"""Initial filter criteria (TS 29.228 annex B): which requests visit which application server."""

from enum import IntEnum
from typing import Literal, TypeAlias

from msgspec import Struct


class SessionCase(IntEnum):
    ORIGINATING = 0
    TERMINATING = 1
    TERMINATING_UNREGISTERED = 2
    ORIGINATING_UNREGISTERED = 3
    ORIGINATING_DIVERTED = 4


class RegistrationType(IntEnum):
    INITIAL = 0
    REFRESH = 1
    REMOVAL = 2


class _Point(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """A service point trigger."""

    groups: tuple[int, ...] = (0,)
    negated: bool = False


class ByMethod(_Point, frozen=True, tag="method"):
    method: str
    registration_types: tuple[RegistrationType, ...] = ()  # none: all


class ByUri(_Point, frozen=True, tag="uri"):
    pattern: str


class ByHeader(_Point, frozen=True, tag="header"):
    header: str
    content: str | None = None


class ByCase(_Point, frozen=True, tag="case"):
    case: SessionCase


class BySdp(_Point, frozen=True, tag="sdp"):
    line: str
    content: str | None = None


Point: TypeAlias = ByMethod | ByUri | ByHeader | ByCase | BySdp


class Criterion(Struct, frozen=True, omit_defaults=True):
    priority: int
    server: str  # a SIP URI
    points: tuple[Point, ...] = ()  # none: it always matches
    cnf: bool = False
    terminate: bool = False  # the default handling: end the request if the server fails
    part: Literal["registered", "unregistered"] | None = None
    service_info: str = ""
    include_request: bool = False  # this and the next: in a third-party REGISTER
    include_response: bool = False
    identities: tuple[str, ...] = ()  # the public names that it is for; none: for all


_A_TEXT = ByHeader(
    "Content-Type", r"(?i)^\s*(application/vnd\.3gpp\.sms|text/plain|message/cpim|multipart/)"
)

# Without MMTel, barring and do-not-disturb would not hold, so a call does not go on without it.
DEFAULT_SET = (
    Criterion(1000, "sip:mmtel", (ByMethod("INVITE"),), terminate=True),
    Criterion(1010, "sip:ipsmgw", (ByMethod("MESSAGE"), _A_TEXT), terminate=True),
    Criterion(1020, "sip:ipsmgw", (ByMethod("REGISTER"),)),
)
