"""The queues in the log, and sending from them so that nothing is lost and nothing comes twice.

An attempt is stored before it is sent. The edge knows a repeat of it by its label, and reports its
fate until that is stored too.
"""

from collections.abc import Callable, Sequence

from msgspec import Struct
from msgspec.structs import replace

from reprise.runtime.clock import now
from reprise.runtime.service import Runtime
from reprise_contracts.bus.envelope import Anchor
from reprise_contracts.bus.legs import Originate
from reprise_contracts.log.texts import (
    TEXTS,
    Attempt,
    Deferred,
    Queue,
    Queued,
    Receipt,
    Sent,
    Text,
    TextsEvent,
)
from reprise_contracts.sealing import short_hash
from reprise_contracts.sms.text import UserData
from reprise_contracts.sms.tp import StatusReport
from reprise_contracts.time import Millis

_REPEAT: Millis = 3000
_MOST_REPEATS = 60


class Content(Struct, frozen=True, array_like=True):
    user_data: UserData | None = None
    pid: int = 0
    status: StatusReport | None = None


class Store:
    def __init__(self, runtime: Runtime, name: str) -> None:
        self._runtime, self._name, self._settings = runtime, name, runtime.settings
        self._contents = runtime.seal("text", Content)
        self._orders = runtime.seal("text attempt", Originate)

    def text(
        self,
        origin: str,
        sender: str,
        content: Content,
        valid_until: Millis | None = None,
        receipt: Receipt | None = None,
    ) -> Text:
        """`origin` is what a repeat of the same text would also have."""
        at, sealed = now(), self._contents.seal(content)
        longest = at + int(1000 * self._settings.sms.validity)
        part = content.user_data.concatenation if content.user_data else None
        name = short_hash(f"{origin} {sender} {sealed}", 6)
        return Text(name, sender, sealed, at, min(valid_until or longest, longest), part, receipt)

    def content(self, text: Text) -> Content:
        return self._contents.open(text.sealed) or Content()

    async def enqueue(self, key: str, texts: Sequence[Text]) -> bool:
        """All of them or, if the queue is full, none."""

        def decide(queue: Queue) -> list[TextsEvent]:
            new = [Queued(text) for text in texts if not queue.knows(text)]
            fits = len(queue.texts) + len(new) <= self._settings.limits.queued_texts
            return [*new] if fits else []

        queue = (await self._runtime.log.commit(TEXTS, key, decide)).state
        return all(map(queue.knows, texts))

    async def change(self, key: str, decide: Callable[[Queue], list[TextsEvent]]) -> Queue:
        """Store what is decided, and then send the attempt that it makes or repeats."""
        decided: list[TextsEvent] = []

        def noted(queue: Queue) -> list[TextsEvent]:
            decided[:] = decide(queue)
            return decided

        queue = (await self._runtime.log.commit(TEXTS, key, noted)).state
        for event in decided:
            if isinstance(event, Sent) and not event.attempt.taken:
                order = self._orders.open(event.attempt.order)
                assert order, "sealed by this network"
                self._runtime.originate(order)
        return queue

    def attempt(
        self,
        key: str,
        queue: Queue,
        texts: Sequence[Text],
        order: Originate,
        *,
        report: bool = False,
    ) -> Sent:
        """The order's label, and an anchor by which its response comes back, are added here."""
        serial = queue.serial + 1
        # Only a call needs us at once, to acknowledge it and to answer within it.
        patience = int(1000 * self._settings.bus.patience) if order.emergency else 0
        anchor = Anchor(self._name, f"{serial} {key}", patience, waits=bool(order.emergency))
        label = f"{key} {serial} {now()}"
        sealed = self._orders.seal(replace(order, label=label, anchors=(*order.anchors, anchor)))
        return Sent(
            Attempt(serial, tuple(text.id for text in texts), sealed, report), now() + _REPEAT
        )


def follow_up(queue: Queue, attempt: Attempt, at: Millis) -> list[TextsEvent]:
    """For an attempt whose fate is still unknown."""
    if at < queue.due_at:
        return []
    if attempt.taken or attempt.repeats >= _MOST_REPEATS:
        return [Deferred("it was not acknowledged", at + _REPEAT, failed=True)]
    return [Sent(replace(attempt, repeats=attempt.repeats + 1), at + _REPEAT)]
