"""What the phones and the operator saw in one run. Times are seconds on one steady clock."""

from typing import Literal

from msgspec import Struct, field


class Change(Struct):
    """A user's changes never overlap: the next begins when this one is answered or given up."""

    kind: Literal["add", "remove", "register", "deregister"]
    user: str
    began: float
    ended: float
    # Only a 403 says that nothing happened. After any other failure it may have, or may yet.
    outcome: Literal["acknowledged", "refused", "unknown"]
    cseq: int = 0  # of the last REGISTER
    detail: str = ""


class Call(Struct):
    id: str
    caller: str
    callee: str
    began: float
    ended: float  # when the INVITE had its final response
    status: int
    detail: str = ""  # the Warning of a refusal, or what went wrong after the 200
    completed: bool = False  # the ACK arrived, and the BYE had its 200


class Ring(Struct):
    """A new INVITE transaction at a phone. A retransmission is not one."""

    call: str
    user: str
    at: float


class Challenge(Struct):
    """An AKA challenge, as the SIM opened it."""

    user: str
    nonce: str
    sqn: int


class Lookup(Struct):
    """What the HSS said of a user."""

    user: str
    began: float
    ended: float
    state: Literal["absent", "idle", "registered"]
    cseq: int = 0  # of the REGISTER that made the binding
    scscf: str = ""


class Fault(Struct):
    kind: str
    victim: str
    began: float
    ended: float  # when the victim served again
    users: int | None = None  # of an S-CSCF, just before


class Takeover(Struct):
    """The first call after a fault, with one end or both on the victim."""

    kind: str
    role: str
    call: str
    moved: bool  # the HSS then showed that end at another S-CSCF


class Recovery(Struct):
    """The seconds from the loss of a server until each was served again."""

    lost_at: float
    call: float
    emergency: float
    registration: float


class Audit(Struct):
    """The state of each user at rest, after the last fault."""

    replayed: dict[str, object] = field(default_factory=dict)  # from the log, with no cache
    live: dict[str, dict[str, object]] = field(default_factory=dict)  # by HSS worker
    sqns: dict[str, int] = field(default_factory=dict)  # the last that the log has, by user


class History(Struct):
    changes: list[Change] = []
    calls: list[Call] = []
    rings: list[Ring] = []
    challenges: list[Challenge] = []
    lookups: list[Lookup] = []
    faults: list[Fault] = []
    takeovers: list[Takeover] = []
    recoveries: list[Recovery] = []
    audit: Audit | None = None
    cut_short: bool = False  # the network did not recover, and so there is no audit
    skipped: list[str] = []  # faults that this machine cannot make, each with its reason
