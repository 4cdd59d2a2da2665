"""Bearers for a call. The P-CSCF begins it; the rest reaches the policy service by an anchor."""

from typing import Literal

from reprise_contracts.bus.continuation import Continuation
from reprise_contracts.bus.envelope import Anchor, Kind, Party
from reprise_contracts.bus.question import Done, Question
from reprise_contracts.time import Millis

POLICY = "policy"
PATIENCE: Millis = 500  # for which a message waits for its bearer


class CallSide(Continuation, frozen=True):
    """Written out, it is the key of its anchor."""

    side: Literal["caller", "callee"]
    transaction: str  # of the first INVITE
    priority: str = ""
    devices: tuple[str, ...] = ()  # of the callee's phones, those that are on the mobile network

    @property
    def key(self) -> str:
        """Of its aggregate."""
        return f"{self.side}-{self.transaction}"

    @property
    def anchor(self) -> Anchor:
        holds, told = Kind.SDP | Kind.ANSWER, Kind.FAILURE | Kind.BYE
        return Anchor(POLICY, str(self), PATIENCE, holds=int(holds), told=int(told))


class SignallingPath(Question[Done], tag="policy.signalling-path.v1"):
    """A phone on the mobile network has registered until then, or has deregistered."""

    subject = "reprise.policy.signalling-path"
    answer = Done

    phone: Party
    at: Millis
    until: Millis
