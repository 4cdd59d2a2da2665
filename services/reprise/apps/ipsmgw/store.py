"""The queues in the log, and sending from them so that nothing is lost and nothing comes twice.

An attempt is stored before it is sent. The edge knows a repeat of it by its label, and reports its
fate until that is stored too.
"""

from collections.abc import Callable, Sequence

from msgspec import Struct
from msgspec.structs import replace

from reprise.apps.ipsmgw import attempts
from reprise.runtime.base.clock import now
from reprise.runtime.service import Runtime
from reprise_contracts.bus.envelope import Anchor
from reprise_contracts.bus.legs import Originate
from reprise_contracts.log.texts import (
    TEXTS,
    Attempt,
    Deferred,
    Finished,
    Queue,
    Queued,
    Receipt,
    Sent,
    Text,
    TextsEvent,
)
from reprise_contracts.sealing import short_hash
from reprise_contracts.sip.message import Message
from reprise_contracts.sms import carried
from reprise_contracts.sms.text import UserData
from reprise_contracts.sms.tp import Status, StatusReport
from reprise_contracts.time import Millis

FULL = "the recipient has too many texts waiting"

_STATUS = {attempts.DELIVERED: Status.DELIVERED, attempts.EXPIRED: Status.EXPIRED}


class Content(Struct, frozen=True, array_like=True):
    user_data: UserData | None = None
    pid: int = 0
    status: StatusReport | None = None


class Store:
    def __init__(self, runtime: Runtime, name: str) -> None:
        self._runtime, self._name = runtime, name
        self._contents = runtime.seal("text", Content)
        self._orders = runtime.seal("text attempt", Originate)

    # Texts

    def text(
        self,
        origin: str,
        sender: str,
        content: Content,
        valid_until: Millis | None = None,
        receipt: Receipt | None = None,
    ) -> Text:
        """`origin` is what a repeat of the same text would also have."""
        name = short_hash(f"{origin!r} {sender} {self._contents.seal(content)}", 6)
        text = self._sealed(name, sender, content)
        until = min(valid_until or text.valid_until, text.valid_until)
        return replace(text, valid_until=until, receipt=receipt)

    def texts_in(
        self, message: Message, sender: str, valid_until: Millis | None = None
    ) -> list[Text]:
        """Raises SmsError."""
        origin = f"{message.call_id} {message.get('cseq')}"
        parts = carried.user_data_in(message)
        return [self.text(origin, sender, Content(each), valid_until) for each in parts]

    def _sealed(self, name: str, sender: str, content: Content) -> Text:
        """Sealed under its name, so that the log does not show which texts say the same."""
        at, part = now(), content.user_data.concatenation if content.user_data else None
        until = at + int(1000 * self._runtime.settings.sms.validity)
        return Text(name, sender, self._contents.seal(content, name), at, until, part)

    def content(self, text: Text) -> Content:
        return self._contents.open(text.sealed, text.id) or Content()

    # Queues

    async def load(self, key: str) -> Queue:
        return (await self._runtime.log.load(TEXTS, key)).state

    async def enqueue(self, key: str, texts: Sequence[Text], *, waiting: str = "") -> bool:
        """All of them or, if the queue is full, none.

        The log then wakes a worker to send them, unless they join others that are `waiting`.
        """

        def decide(queue: Queue) -> list[TextsEvent]:
            new = [text for text in texts if not queue.knows(text)]
            if len(queue.texts) + len(new) > self._runtime.settings.limits.queued_texts:
                return []
            events: list[TextsEvent] = [Queued(text) for text in new]
            if new and waiting and queue.texts and not queue.attempt:
                expiries = (text.valid_until for text in (*queue.texts, *new))
                events.append(Deferred(waiting, min(expiries)))
            return events

        queue = (await self._runtime.log.commit(TEXTS, key, decide)).state
        return all(map(queue.knows, texts))

    async def change(self, key: str, decide: Callable[[Queue], Sequence[TextsEvent]]) -> Queue:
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

    async def carry_out(self, key: str, seen: Queue, *events: TextsEvent) -> bool:
        """Store events that were decided on `seen`. False if the queue has moved on meanwhile."""
        for event in events:
            if isinstance(event, Finished):  # first, since a report that is queued twice is one
                for text in (each for each in seen.texts if each.id in event.texts):
                    await self._report(text, event.how)
        after = await self.change(key, lambda queue: events if queue == seen else ())
        return after == TEXTS.apply(seen, events)

    async def _report(self, text: Text, how: str) -> None:
        if receipt := text.receipt:
            code = int(_STATUS.get(how, Status.REMOTE_ERROR))
            status = StatusReport(receipt.reference, receipt.to, text.at, now(), code)
            report = self._sealed(f"{text.id}-status", receipt.to, Content(status=status))
            report = replace(report, answers=text.at, holder=receipt.holder)
            await self.enqueue(receipt.user, [report])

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
        serial, at = queue.serial + 1, now()
        # Only a call needs us at once, to acknowledge it and to answer within it.
        patience = int(1000 * self._runtime.settings.bus.patience) if order.emergency else 0
        anchor = Anchor(self._name, f"{serial} {key}", patience, waits=bool(order.emergency))
        order = replace(order, label=f"{key} {serial} {at}", anchors=(*order.anchors, anchor))
        names = tuple(text.id for text in texts)
        return Sent(Attempt(serial, names, self._orders.seal(order), report), at + attempts.REPEAT)


def attempt_in(anchor_key: str) -> tuple[int, str]:
    """The serial and the queue's key."""
    serial, key = anchor_key.split(" ", 1)
    return int(serial), key
