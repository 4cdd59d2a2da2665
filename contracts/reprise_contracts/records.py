"""Call records: one for each call, and what an edge keeps of a call that has not ended."""

from msgspec import Struct

from reprise_contracts.bus.question import Question
from reprise_contracts.time import Millis

# The causes that are no `why` of the trail, and no result of the call's INVITE.
CALLER_HUNG_UP, CALLEE_HUNG_UP = "caller_hung_up", "callee_hung_up"
ENDED_BY_NETWORK, ENDED_BY_OPERATOR = "ended_by_network", "ended_by_operator"
MRF_LOST = "mrf_lost"
END_UNSEEN = "end_unseen"


class CallRecord(Struct, array_like=True, gc=False):
    """It is stored as an array: add fields at the end only. Parties are names, as in `identity`."""

    id: str  # of the call. Unlike the Call-ID, no phone chooses it.
    call_id: str
    caller: str  # even if it is withheld from the callee
    callee: str  # the subscriber or group that was dialled, or else the number
    started_at: Millis
    answered_at: Millis = 0
    ended_at: Millis = 0  # if the end was unseen, when the call was last known to exist
    status: int = 0  # of the final response; 0 if there is none
    cause: str = ""  # of its end
    dialled: str = ""
    answered_by: str = ""
    forwarded_by: tuple[str, ...] = ()
    group: str = ""
    from_peer: str = ""
    to_peer: str = ""
    emergency: str = ""  # the service
    psap: str = ""
    edge: str = ""

    @property
    def peer(self) -> str:
        return self.to_peer or self.from_peer

    @property
    def end_unseen(self) -> bool:
        return self.cause == END_UNSEEN

    @property
    def names(self) -> tuple[str, ...]:
        """All that it concerns."""
        parties = self.caller, self.callee, self.dialled, self.answered_by, self.group
        return *parties, *self.forwarded_by

    def seconds(self, now: Millis = 0) -> float:
        """From the answer to the end or, while the call is up, to `now`."""
        return max(0, (self.ended_at or now) - self.answered_at) / 1000 if self.answered_at else 0


class Records(Struct, frozen=True, tag="records.batch.v1"):
    """One message of the records' stream, in MessagePack. Its calls began in the same period.

    A record may be written more than once, and its readers keep the one that knows most.
    """

    records: list[CallRecord]


class End(Struct, frozen=True, array_like=True, gc=False):
    """One end of a call, in the words of its INVITE or its 2xx."""

    address: str  # From or To
    contact: str
    routes: list[str]  # Record-Route


class OpenCall(Struct, array_like=True, gc=False):
    """All that is needed to ask after a call, or to end it. Add fields at the end only."""

    record: CallRecord
    call_id: str  # whole, however long
    caller: End
    callee: End | None = None
    seen_at: Millis = 0  # when it was last known to exist
    doubt: int = 0  # grows while its ends are silent


class OpenCalls(Struct, frozen=True, tag="records.open.v1"):
    """What has changed at an edge, for a process that takes its place and has no ledger."""

    since: int  # the sequence from which these messages give all its calls; 0: from this one
    changed: list[OpenCall]
    closed: list[str]


class LiveCalls(Struct, tag="live.calls.v1"):
    records: list[CallRecord]  # in the order of their ids
    more: bool = False


class ListCalls(Question[LiveCalls], tag="live.list.v1"):
    subject = "reprise.live.list"
    answer = LiveCalls

    after: str = ""  # an id


class EndCall(Question[LiveCalls], tag="live.end.v1"):
    """The answer has the call, if this edge has ended it."""

    subject = "reprise.live.end"
    answer = LiveCalls

    id: str
