"""The texts that wait for one recipient: a subscriber, a PSAP on one's behalf, or an account.

The IP-SM-GW writes it. What a text says is sealed.
"""

from typing import TypeAlias

from msgspec import Struct
from msgspec.structs import replace

from reprise_contracts.bus.envelope import Anchor, Party
from reprise_contracts.log.aggregate import Aggregate, Event
from reprise_contracts.sip.dialog import Dialog
from reprise_contracts.time import Millis

_REMEMBERED = 300  # texts, by which a repeat is known
_REPEATS_WITHIN: Millis = 300_000
_AFTERLIFE: Millis = 3600_000


class Receipt(Struct, frozen=True, array_like=True):
    """Who has asked for a status report, and what it must repeat."""

    user: str
    reference: int
    to: str
    holder: Millis = 0  # of the user's number


class Line(Struct, frozen=True, array_like=True):
    """Where the outcome of a mailing is noted for this recipient."""

    sheet: str
    number: int
    more: bool = False  # parts follow this one


class FromPsap(Struct, frozen=True, omit_defaults=True):
    """Which PSAP has sent a text outside any dialog, and which reports it has asked for."""

    psap: str
    to: str  # the recipient's default identity
    incident: str = ""
    id: str = ""
    of_success: bool = False
    of_failure: bool = False
    last: bool = False  # of the text's parts


class Text(Struct, frozen=True, omit_defaults=True):
    """One SMS, which may be a part of a longer text, or a status report."""

    id: str
    sender: str
    sealed: str
    at: Millis
    valid_until: Millis
    part: tuple[int, int, int] | None = None  # reference, total, index
    receipt: Receipt | None = None
    answers: Millis = 0  # of a report or a PSAP's reply: when the text that it answers was sent
    stamped_at: Millis = 0  # the time that a handset is told; the queue sets it
    holder: Millis = 0  # who had the number: its subscription's `since`, taken as a name
    line: Line | None = None  # if it is from a machine
    to: str = ""  # which of an account's numbers it is for
    psap: FromPsap | None = None

    @property
    def addressed_at(self) -> Millis:
        """The text is for whoever had the number then."""
        return self.answers or self.at

    def is_for(self, holder: Millis) -> bool:
        """Only a text that release 0.1.0 has queued is judged by the clock."""
        return self.holder == holder if self.holder else self.addressed_at >= holder


class Attempt(Struct, frozen=True, omit_defaults=True):
    """A request under way. Until its fate is known it is only repeated, and never made anew."""

    serial: int
    texts: tuple[str, ...]
    order: str  # to the edge, sealed
    acknowledged_by_report: bool = False  # as a handset does, and not by the 200
    repeats: int = 0
    taken: bool = False  # it has had its 200, and the report is awaited


class Emergency(Struct, frozen=True, omit_defaults=True):
    """For whom, and in which dialog, the gateway speaks to a PSAP."""

    edge: str
    name: str
    asserted: str
    number: str  # as dialled
    service: str
    access: tuple[str, ...] = ()
    psap: Party | None = None
    dialog: Dialog | None = None
    anchors: tuple[Anchor, ...] = ()
    holder: Millis = 0  # of the sender's number


class Queue(Struct, frozen=True, omit_defaults=True, tag="texts.v1"):
    texts: tuple[Text, ...] = ()
    seen: tuple[tuple[str, Millis], ...] = ()
    attempt: Attempt | None = None
    stamped_at: Millis = 0
    serial: int = 0
    failures: int = 0
    due_at: Millis = 0
    emergency: Emergency | None = None
    bridged_at: Millis = 0

    def knows(self, text: Text) -> bool:
        recent = (id for id, at in self.seen if text.at < at + _REPEATS_WITHIN)
        return text.id in recent or any(each.id == text.id for each in self.texts)

    @property
    def last_queued_at(self) -> Millis:
        return self.seen[-1][1] if self.seen else 0

    @property
    def next_expiry(self) -> Millis:
        return min((text.valid_until for text in self.texts), default=0)

    @property
    def next_wake(self) -> Millis:
        """A mailing expires by its own clock, so that its recipients' queues can sleep on."""
        return min((text.valid_until for text in self.texts if not text.line), default=0)

    @property
    def keep_until(self) -> Millis:
        times = (self.due_at, self.last_queued_at, self.bridged_at)
        return _AFTERLIFE + max(*times, *(text.valid_until for text in self.texts))


class Queued(Event, frozen=True, tag="texts.queued.v1"):
    text: Text


class Sent(Event, frozen=True, tag="texts.sent.v1"):
    attempt: Attempt
    again_at: Millis


class Deferred(Event, frozen=True, tag="texts.deferred.v1"):
    why: str
    until: Millis
    failed: bool = False


class Finished(Event, frozen=True, tag="texts.finished.v1"):
    texts: tuple[str, ...]
    how: str


class Bridged(Event, frozen=True, tag="texts.bridged.v1"):
    why: str
    emergency: Emergency
    at: Millis


TextsEvent: TypeAlias = Queued | Sent | Deferred | Finished | Bridged

AT_ONCE: Millis = 1


def evolve(queue: Queue, event: TextsEvent) -> Queue:
    match event:
        case Queued(text):
            seen = tuple(each for each in queue.seen if text.at < each[1] + _REPEATS_WITHIN)
            # TS 23.040 §9.2.3.11: a phone tells equal texts apart by their time, in whole seconds.
            stamped_at = max(text.at, queue.stamped_at + (0 if text.part else 1000))
            return replace(
                queue,
                texts=(*queue.texts, replace(text, stamped_at=stamped_at)),
                stamped_at=stamped_at,
                seen=(*seen[1 - _REMEMBERED :], (text.id, text.at)),
                due_at=queue.due_at if queue.attempt else AT_ONCE,
            )
        case Sent(attempt, again_at):
            return replace(queue, attempt=attempt, serial=attempt.serial, due_at=again_at)
        case Deferred(_, until, failed):
            return replace(queue, attempt=None, due_at=until, failures=queue.failures + failed)
        case Finished(ids):
            left = tuple(text for text in queue.texts if text.id not in ids)
            due_at = AT_ONCE if left else 0
            return replace(queue, texts=left, attempt=None, failures=0, due_at=due_at)
        case Bridged(_, emergency, at):
            return replace(queue, emergency=emergency, bridged_at=at)


TEXTS: Aggregate[Queue, TextsEvent] = Aggregate(
    "texts",
    Queue(),
    TextsEvent,
    evolve,
    due_at=lambda queue: queue.due_at,
    keep_until=lambda queue: queue.keep_until,
)
