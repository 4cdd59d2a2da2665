"""Cx (TS 29.228): what the I-CSCF and the S-CSCFs ask the HSS.

The Diameter gateway asks the same for outside CSCFs, and says so in the field `outside`.
"""

from enum import StrEnum, auto
from typing import Literal

from msgspec import Struct

from reprise_contracts.bus.question import Done, Question
from reprise_contracts.log.registration import Notice, Outside, Server
from reprise_contracts.milenage import Vector
from reprise_contracts.subscriber import Scheme, Subscriber
from reprise_contracts.time import Millis

THE_HSS = "the HSS"  # as it is named when it does not answer


class Result(StrEnum):
    SUCCESS = auto()
    USER_UNKNOWN = auto()
    IDENTITIES_DONT_MATCH = auto()
    AUTHORIZATION_REJECTED = auto()
    IDENTITY_ALREADY_REGISTERED = auto()  # at another S-CSCF
    IN_ASSIGNMENT_TYPE = auto()
    OUT_OF_DATE = auto()  # ours: the request relied on data that has changed since
    AUTH_SCHEME_NOT_SUPPORTED = auto()  # this and the next: only to an outside S-CSCF
    UNABLE_TO_COMPLY = auto()


class Along(Struct, frozen=True, array_like=True, gc=False):
    """As in a Location, for the registered user that a LIR asked about `along`."""

    user: str
    scscf: str
    capabilities: tuple[int, ...]
    epoch: int
    version: int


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
    outside: str = ""  # the SIP URI of the outside S-CSCF that has the user
    authenticating: str = ""  # and of one that has challenged the user
    along: Along | None = None

    def told(self, impu: str) -> tuple[str, str]:
        where = f"is at {self.scscf}" if self.scscf else "is not registered"
        if self.outside:
            where = f"is at the outside S-CSCF {self.outside}, and so not registered here"
        return self.result, f"{impu} {where}" if self.user else impu


class Uar(Question[Location], tag="cx.uar.v1"):
    subject = "reprise.cx.uar"
    answer = Location

    impu: str
    impi: str = ""
    emergency: bool = False  # open to a user who is barred
    reassign: bool = False  # an outside I-CSCF has found the outside S-CSCF dead

    def told(self, answer: Location) -> tuple[str, str]:
        return answer.told(self.impu)


class Lir(Question[Location], tag="cx.lir.v1"):
    subject = "reprise.cx.lir"
    answer = Location

    impu: str
    originating: bool = False
    reassign: bool = False  # as in a UAR
    along: str = ""  # ours: the callee. If the HSS has it at hand, that saves the second LIR.

    def told(self, answer: Location) -> tuple[str, str]:
        return answer.told(self.impu)


class Maa(Struct, frozen=True, omit_defaults=True, tag="cx.maa.v1"):
    result: Result
    scheme: Scheme = "digest"
    generation: int = 0  # of the credentials
    ha1: dict[str, str] = {}  # by algorithm
    vector: Vector | None = None
    user: "Saa | None" = None  # ours: what a SAR would read, if the MAR asked for it

    def __repr__(self) -> str:
        return f"Maa({self.result}, {self.scheme})"


class Mar(Question[Maa], tag="cx.mar.v1"):
    subject = "reprise.cx.mar"
    answer = Maa

    impu: str
    impi: str  # exactly as the phone wrote it, since it goes into HA1
    scscf: str
    resync: bytes = b""  # RAND and AUTS
    outside: Scheme | None = None  # the one scheme that an outside S-CSCF asks for
    with_user: bool = False
    registered: bool = False  # ours: for no REGISTER, so `impi` must have registered this user
    has: Literal["", "sim", "password"] = ""  # what the phone will answer with, if it shows that

    def told(self, answer: Maa) -> tuple[str, str]:
        return answer.result, f"{answer.scheme}{', resynchronised' if self.resync else ''}"


class Assignment(StrEnum):
    NO_ASSIGNMENT = auto()  # only reads
    REGISTRATION = auto()
    USER_DEREGISTRATION = auto()
    ADMINISTRATIVE_DEREGISTRATION = auto()
    UNREGISTERED_USER = auto()
    RESTORE = auto()
    RE_REGISTRATION = auto()  # this and the next two: only from an outside S-CSCF
    STORE_SERVER_NAME = auto()  # a deregistration, after which it keeps the profile
    AUTHENTICATION_FAILURE = auto()


class Saa(Struct, frozen=True, omit_defaults=True, tag="cx.saa.v1"):
    result: Result
    profile: Subscriber | None = None
    registered: bool = False  # if not, the contacts in the backup data are void
    restored: bool = False
    backup: str = ""
    generation: int = 0
    version: int = 0
    since: Millis = 0  # when the subscriber was given its key
    outside: Outside | None = None  # only to an outside S-CSCF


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
    outside: Server | None = None  # with this, `user` may be any of the user's names
    restoration: bytes | None = None  # an outside S-CSCF's AVP 639; None: it lacks the feature
    multiple: bool = False  # its Multiple-Registration-Indication
    impi: str = ""  # as in the MAR whose challenge the phone has answered, if there was one

    def told(self, answer: Saa) -> tuple[str, str]:
        return answer.result, self.assignment


class Rtr(Question[Done], tag="cx.rtr.v1"):
    """The network has ended or changed a registration. Any S-CSCF can tell the phones."""

    subject = "reprise.cx.rtr"
    answer = Done

    user: str
    ended: Subscriber | None = None  # its profile, if the registration has just ended
    version: int = 0


class Push(Question[Done], tag="cx.push.v1"):
    """For the Diameter gateway: send an outside S-CSCF an RTR or a PPR."""

    subject = "reprise.cx.push"
    answer = Done

    notice: Notice
    profile: Subscriber | None = None  # for a PPR
