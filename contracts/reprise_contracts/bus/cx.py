"""Cx (TS 29.228): what the I-CSCF and the S-CSCFs ask the HSS."""

from enum import StrEnum, auto

from msgspec import Struct

from reprise_contracts.bus.question import Done, Question
from reprise_contracts.milenage import Vector
from reprise_contracts.subscriber import Scheme, Subscriber
from reprise_contracts.time import Millis


class Result(StrEnum):
    SUCCESS = auto()
    USER_UNKNOWN = auto()
    IDENTITIES_DONT_MATCH = auto()
    AUTHORIZATION_REJECTED = auto()
    IDENTITY_ALREADY_REGISTERED = auto()  # at another S-CSCF
    IN_ASSIGNMENT_TYPE = auto()
    OUT_OF_DATE = auto()  # ours: the request relied on data that has changed since


class Location(Struct, frozen=True, omit_defaults=True, tag="cx.location.v1"):
    """The answer to UAR and LIR.

    It always has the capabilities, so that replacing a failed S-CSCF takes no second request.
    """

    result: Result
    user: str = ""
    scscf: str = ""  # empty unless the user is registered
    capabilities: tuple[int, ...] = ()
    epoch: int = 0
    version: int = 0

    def told(self, impu: str) -> tuple[str, str]:
        where = f"is at {self.scscf}" if self.scscf else "is not registered"
        return self.result, f"{impu} {where}" if self.user else impu


class Uar(Question[Location], tag="cx.uar.v1"):
    subject = "reprise.cx.uar"
    answer = Location

    impu: str
    impi: str = ""
    emergency: bool = False  # open to a user who is barred

    def told(self, answer: Location) -> tuple[str, str]:
        return answer.told(self.impu)


class Lir(Question[Location], tag="cx.lir.v1"):
    subject = "reprise.cx.lir"
    answer = Location

    impu: str
    originating: bool = False

    def told(self, answer: Location) -> tuple[str, str]:
        return answer.told(self.impu)


class Maa(Struct, frozen=True, omit_defaults=True, tag="cx.maa.v1"):
    result: Result
    scheme: Scheme = "digest"
    generation: int = 0  # of the credentials
    ha1: dict[str, str] = {}  # by algorithm
    vector: Vector | None = None

    def __repr__(self) -> str:
        return f"Maa({self.result}, {self.scheme})"


class Mar(Question[Maa], tag="cx.mar.v1"):
    subject = "reprise.cx.mar"
    answer = Maa

    impu: str
    impi: str  # exactly as the phone wrote it, since it goes into HA1
    scscf: str
    resync: bytes = b""  # RAND and AUTS

    def told(self, answer: Maa) -> tuple[str, str]:
        return answer.result, f"{answer.scheme}{', resynchronised' if self.resync else ''}"


class Assignment(StrEnum):
    NO_ASSIGNMENT = auto()  # only reads
    REGISTRATION = auto()
    USER_DEREGISTRATION = auto()
    ADMINISTRATIVE_DEREGISTRATION = auto()
    UNREGISTERED_USER = auto()
    RESTORE = auto()


class Saa(Struct, frozen=True, omit_defaults=True, tag="cx.saa.v1"):
    result: Result
    profile: Subscriber | None = None
    registered: bool = False  # if not, the contacts in the backup data are void
    restored: bool = False
    backup: str = ""
    generation: int = 0
    version: int = 0
    since: Millis = 0  # when the subscriber was given its key


class Sar(Question[Saa], tag="cx.sar.v1"):
    subject = "reprise.cx.sar"
    answer = Saa

    user: str
    scscf: str
    assignment: Assignment
    takes_over: int | None = None  # the epoch of the failed S-CSCF's assignment
    version: int = 0  # that the new backup data was made from
    backup: str = ""  # the HSS does not look inside
    expires_at: Millis = 0

    def told(self, answer: Saa) -> tuple[str, str]:
        return answer.result, self.assignment


class Rtr(Question[Done], tag="cx.rtr.v1"):
    """The network has ended or changed a registration. Any S-CSCF can tell the phones."""

    subject = "reprise.cx.rtr"
    answer = Done

    user: str
    ended: Subscriber | None = None  # its profile, if the registration has just ended
    version: int = 0
