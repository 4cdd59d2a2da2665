"""The four transaction state machines of RFC 3261 §17, with RFC 6026's Accepted state.

Transitions are tables, and time is an argument. A pair that a table does not list is absorbed.
"""

from enum import IntEnum, auto
from typing import TypeAlias
from zlib import crc32

from msgspec import Struct

from reprise_contracts.sip.headers import MAGIC_COOKIE, Via
from reprise_contracts.sip.message import Request, Response
from reprise_contracts.time import Millis


class Timers(Struct, frozen=True):
    t1: Millis = 500
    t2: Millis = 4000
    t4: Millis = 5000


class State(IntEnum):
    TRYING = auto()  # "Calling", for an INVITE client
    PROCEEDING = auto()
    COMPLETED = auto()
    CONFIRMED = auto()
    ACCEPTED = auto()
    TERMINATED = auto()


class Input(IntEnum):
    REQUEST = auto()  # a retransmission
    ACK = auto()
    PROVISIONAL = auto()
    SUCCESS = auto()
    FAILURE = auto()
    REPEAT_TIMER = auto()  # A, E and G
    END_TIMER = auto()  # B, D, F, H, I, J, K, L and M


class Action(IntEnum):
    ABSORB = auto()
    PASS = auto()  # a server sends the response; a client gives it to its user
    RESEND = auto()  # the last message that was sent
    ACK_AND_PASS = auto()
    TIME_OUT = auto()


Table: TypeAlias = dict[tuple[State, Input], tuple[State, Action]]
S, I, A = State, Input, Action  # noqa: E741

INVITE_CLIENT: Table = {
    (S.TRYING, I.REPEAT_TIMER): (S.TRYING, A.RESEND),
    (S.TRYING, I.END_TIMER): (S.TERMINATED, A.TIME_OUT),
    (S.TRYING, I.PROVISIONAL): (S.PROCEEDING, A.PASS),
    (S.TRYING, I.SUCCESS): (S.ACCEPTED, A.PASS),
    (S.TRYING, I.FAILURE): (S.COMPLETED, A.ACK_AND_PASS),
    (S.PROCEEDING, I.PROVISIONAL): (S.PROCEEDING, A.PASS),
    (S.PROCEEDING, I.SUCCESS): (S.ACCEPTED, A.PASS),
    (S.PROCEEDING, I.FAILURE): (S.COMPLETED, A.ACK_AND_PASS),
    (S.PROCEEDING, I.END_TIMER): (S.TERMINATED, A.TIME_OUT),  # only after a CANCEL, §9.1
    (S.ACCEPTED, I.SUCCESS): (S.ACCEPTED, A.PASS),
    (S.ACCEPTED, I.END_TIMER): (S.TERMINATED, A.ABSORB),
    (S.COMPLETED, I.FAILURE): (S.COMPLETED, A.RESEND),
    (S.COMPLETED, I.END_TIMER): (S.TERMINATED, A.ABSORB),
}
NON_INVITE_CLIENT: Table = {
    (S.TRYING, I.REPEAT_TIMER): (S.TRYING, A.RESEND),
    (S.TRYING, I.END_TIMER): (S.TERMINATED, A.TIME_OUT),
    (S.TRYING, I.PROVISIONAL): (S.PROCEEDING, A.PASS),
    (S.TRYING, I.SUCCESS): (S.COMPLETED, A.PASS),
    (S.TRYING, I.FAILURE): (S.COMPLETED, A.PASS),
    (S.PROCEEDING, I.REPEAT_TIMER): (S.PROCEEDING, A.RESEND),
    (S.PROCEEDING, I.END_TIMER): (S.TERMINATED, A.TIME_OUT),
    (S.PROCEEDING, I.PROVISIONAL): (S.PROCEEDING, A.PASS),
    (S.PROCEEDING, I.SUCCESS): (S.COMPLETED, A.PASS),
    (S.PROCEEDING, I.FAILURE): (S.COMPLETED, A.PASS),
    (S.COMPLETED, I.END_TIMER): (S.TERMINATED, A.ABSORB),
}
INVITE_SERVER: Table = {
    (S.PROCEEDING, I.REQUEST): (S.PROCEEDING, A.RESEND),
    (S.PROCEEDING, I.PROVISIONAL): (S.PROCEEDING, A.PASS),
    (S.PROCEEDING, I.SUCCESS): (S.ACCEPTED, A.PASS),
    (S.PROCEEDING, I.FAILURE): (S.COMPLETED, A.PASS),
    (S.ACCEPTED, I.SUCCESS): (S.ACCEPTED, A.PASS),
    (S.ACCEPTED, I.ACK): (S.ACCEPTED, A.PASS),  # it is the ACK of the 2xx, and goes to the user
    (S.ACCEPTED, I.END_TIMER): (S.TERMINATED, A.ABSORB),
    (S.COMPLETED, I.REQUEST): (S.COMPLETED, A.RESEND),
    (S.COMPLETED, I.REPEAT_TIMER): (S.COMPLETED, A.RESEND),
    (S.COMPLETED, I.ACK): (S.CONFIRMED, A.ABSORB),
    (S.COMPLETED, I.END_TIMER): (S.TERMINATED, A.TIME_OUT),
    (S.CONFIRMED, I.END_TIMER): (S.TERMINATED, A.ABSORB),
}
NON_INVITE_SERVER: Table = {
    (S.TRYING, I.PROVISIONAL): (S.PROCEEDING, A.PASS),
    (S.TRYING, I.SUCCESS): (S.COMPLETED, A.PASS),
    (S.TRYING, I.FAILURE): (S.COMPLETED, A.PASS),
    (S.PROCEEDING, I.REQUEST): (S.PROCEEDING, A.RESEND),
    (S.PROCEEDING, I.PROVISIONAL): (S.PROCEEDING, A.PASS),
    (S.PROCEEDING, I.SUCCESS): (S.COMPLETED, A.PASS),
    (S.PROCEEDING, I.FAILURE): (S.COMPLETED, A.PASS),
    (S.COMPLETED, I.REQUEST): (S.COMPLETED, A.RESEND),
    (S.COMPLETED, I.END_TIMER): (S.TERMINATED, A.ABSORB),
}


class Machine(Struct, gc=False):
    """One transaction. Its shell calls `tick` at `due_at`; 0 stands for a timer that is off."""

    client: bool
    invite: bool
    reliable: bool
    timers: Timers
    state: State = State.TRYING
    interval: Millis = 0
    repeat_at: Millis = 0
    end_at: Millis = 0

    def start(self, now: Millis) -> None:
        if self.client:
            self._run_timers(now, repeat=True, lifetime=64 * self.timers.t1)
        elif self.invite:
            self.state = State.PROCEEDING

    def cancelled(self, now: Millis) -> None:
        """RFC 3261 §9.1: stop waiting for the final response to a cancelled INVITE some time."""
        self.end_at = now + 64 * self.timers.t1

    @property
    def due_at(self) -> Millis:
        return min(self.repeat_at, self.end_at) if self.repeat_at else self.end_at

    def tick(self, now: Millis) -> Action:
        if self.end_at and now >= self.end_at:
            return self.step(Input.END_TIMER, now)
        if not self.repeat_at or now < self.repeat_at:
            return Action.ABSORB
        self.interval *= 2
        if not (self.client and self.invite):  # only timer A has no cap
            proceeding = self.state is State.PROCEEDING
            self.interval = self.timers.t2 if proceeding else min(self.interval, self.timers.t2)
        self.repeat_at = now + self.interval
        return self.step(Input.REPEAT_TIMER, now)

    def step(self, given: Input, now: Millis) -> Action:
        if self.client:
            table = INVITE_CLIENT if self.invite else NON_INVITE_CLIENT
        else:
            table = INVITE_SERVER if self.invite else NON_INVITE_SERVER
        state, action = table.get((self.state, given), (self.state, Action.ABSORB))
        if state is not self.state:
            self.state = state
            self._enter(now)
        return action

    def _enter(self, now: Millis) -> None:
        long, t4 = 64 * self.timers.t1, self.timers.t4
        match self.state:
            case State.PROCEEDING if not self.invite:
                pass
            case State.PROCEEDING | State.TERMINATED:
                self.repeat_at = self.end_at = 0
            case State.ACCEPTED:  # L and M
                self._run_timers(now, repeat=False, lifetime=long)
            case State.COMPLETED if self.invite and not self.client:  # G and H
                self._run_timers(now, repeat=True, lifetime=long)
            case _:  # D and J are long; I and K are short. All only absorb retransmissions.
                short = self.state is State.CONFIRMED or (self.client and not self.invite)
                lifetime = 0 if self.reliable else t4 if short else long
                self._run_timers(now, repeat=False, lifetime=lifetime)

    def _run_timers(self, now: Millis, *, repeat: bool, lifetime: Millis) -> None:
        self.interval = self.timers.t1
        self.repeat_at = now + self.interval if repeat and not self.reliable else 0
        self.end_at = now + lifetime


def input_for(response: Response) -> Input:
    status = response.status
    return I.PROVISIONAL if status < 200 else I.SUCCESS if status < 300 else I.FAILURE


def server_key(request: Request, via: Via) -> str:
    """With the method, what matches a request to its transaction (RFC 3261 §17.2.3).

    Call-ID and CSeq are part of it, which also serves the clients whose branches are not unique.
    """
    sender = via.branch
    if not sender.startswith(MAGIC_COOKIE) or sender == MAGIC_COOKIE:
        sender += request.get("from")
    return f"{sender} {via.host} {via.port} {request.call_id} {request.cseq[0]}"


def local_tag(request: Request) -> str:
    """The To tag of a response that a proxy makes. Any worker arrives at the same one."""
    return f"r{crc32(request.call_id.encode()):08x}"


def hop_by_hop(invite: Request, method: str, to: str = "") -> Request:
    """The CANCEL of an INVITE (RFC 3261 §9.1), or the ACK of its failure (§17.1.1.3)."""
    request = Request(method, invite.uri, latin1=invite.latin1)
    request.add("Via", invite.first("via"))
    request.set("Route", *invite.get_all("route"))
    request.add("Max-Forwards", 70)
    request.add("From", invite.get("from"))
    request.add("To", to or invite.get("to"))
    request.add("Call-ID", invite.call_id)
    request.add("CSeq", f"{invite.cseq[0]} {method}")
    return request
