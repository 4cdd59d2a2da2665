"""Delivering a subscriber's queue, one text at a time, to a handset or else to a softphone."""

from collections.abc import Callable, Sequence

from msgspec import Struct
from msgspec.structs import replace

from reprise.apps.ipsmgw import messages
from reprise.apps.ipsmgw.store import Content, Store, follow_up
from reprise.runtime.clock import now
from reprise.runtime.service import Runtime
from reprise_contracts.bus.cx import Assignment, Sar
from reprise_contracts.bus.envelope import Branch, Party
from reprise_contracts.bus.legs import Originate
from reprise_contracts.bus.tokens import Tokens, find_token
from reprise_contracts.log.backup import Binding, read_backup
from reprise_contracts.log.texts import (
    TEXTS,
    Attempt,
    Deferred,
    Finished,
    Queue,
    Sent,
    Text,
    TextsEvent,
)
from reprise_contracts.sip.message import Request
from reprise_contracts.sms import rp, tp
from reprise_contracts.sms import text as sms_text
from reprise_contracts.time import Millis

_REPORT_WAIT: Millis = 40_000
_PARTS_WAIT: Millis = 60_000  # for the rest of a long text, before a softphone gets what there is
_LONGEST_PAUSE: Millis = 900_000
_NEVER_TAKEN = (400, 403, 405, 406, 413, 415, 488, 501, 603, 606)
_MEMORY_FULL, _NOT_UNDERSTOOD = 22, range(95, 128)
_STATUS = {"delivered": 0x00, "expired": 0x46}  # TS 23.040 §9.2.3.15
_FAILED = 0x41


class Recipient(Struct, frozen=True):
    name: str
    bindings: list[Binding]

    @property
    def phone(self) -> Binding | None:
        """The handset that has registered last or, with none, the softphone that has."""
        return max(reversed(self.bindings), key=messages.is_handset, default=None)


class Delivery:
    def __init__(self, runtime: Runtime, name: str, store: Store) -> None:
        self._runtime, self._name, self._store = runtime, name, store
        self._settings, self._tokens = runtime.settings, Tokens(runtime.master_key)

    async def recipient(self, user: str) -> Recipient | None:
        saa = await self._runtime.ask("the HSS", Sar(user, self._name, Assignment.NO_ASSIGNMENT))
        if not (saa.profile and saa.profile.public_names):
            return None
        live = read_backup(saa.backup).live(now()) if saa.registered else []
        return Recipient(saa.profile.public_names[0], [each for each in live if not each.emergency])

    async def accept(self, user: str, texts: Sequence[Text]) -> bool:
        if accepted := await self._store.enqueue(user, texts):
            self.pump_beside(user, texts[-1].id)
        return accepted

    def pump_beside(self, user: str, cause: str) -> None:
        self._runtime.beside(f"texts {user} {cause}", lambda: self.pump(user))

    async def pump(self, user: str, *, reachable: bool = False) -> None:
        """Do what is due. If the user has just become `reachable`, that is the next text."""
        while (queue := (await self._runtime.log.load(TEXTS, user)).state).texts:
            if not (now() >= queue.due_at or (reachable and not queue.attempt)):
                return
            recipient = await self.recipient(user)
            events = self._next(user, queue, recipient)
            if await self._carry_out(user, queue, events) and not isinstance(events[-1], Finished):
                # A registration may have come between our reading and our writing.
                absent = recipient and not recipient.phone
                if not (absent and (await self.recipient(user)) != recipient):
                    return
                reachable = True

    async def _carry_out(self, user: str, queue: Queue, events: list[TextsEvent]) -> bool:
        """False if the queue has moved on meanwhile."""
        for event in events:
            if isinstance(event, Finished):  # first: a report that is queued twice is one
                for text in (each for each in queue.texts if each.id in event.texts):
                    await self._report(text, event.how)
        after = await self._store.change(user, lambda state: events if state == queue else [])
        return after == TEXTS.apply(queue, events)

    async def _report(self, text: Text, how: str) -> None:
        if receipt := text.receipt:
            code = _STATUS.get(how, _FAILED)
            status = tp.StatusReport(receipt.reference, receipt.to, text.at, now(), code)
            report = self._store.text("", receipt.to, Content(status=status))
            await self.accept(receipt.user, [replace(report, id=f"{text.id}-status")])

    def _next(self, user: str, queue: Queue, recipient: Recipient | None) -> list[TextsEvent]:
        at, store = now(), self._store
        if queue.attempt:
            return follow_up(queue, queue.attempt, max(at, queue.due_at))
        if not recipient:
            return [Finished(tuple(text.id for text in queue.texts), "the subscriber is gone")]
        if expired := tuple(text.id for text in queue.texts if text.valid_until <= at):
            return [Finished(expired, "expired")]
        expiry = min(text.valid_until for text in queue.texts)
        found = (phone := recipient.phone) and find_token([phone.path], "p")
        if not (phone and found and (flow := self._tokens.open_path(found[1]))):
            return [Deferred("no phone is registered", expiry)]

        handset = messages.is_handset(phone)
        if not (texts := queue.texts[:1] if handset else _whole_text(queue.texts, at)):
            return [Deferred("a part is missing", min(expiry, queue.texts[0].at + _PARTS_WAIT))]
        unique = (
            f"{user} {texts[0].id} {texts[0].at}"  # a softphone can know it again by its Call-ID
        )
        if handset:
            request = self._as_pdu(queue, phone, recipient.name, f"{unique} {queue.serial}")
        else:
            parts = [data for text in texts if (data := store.content(text).user_data)]
            if not (parts and (words := sms_text.join(parts))):
                return [Finished(tuple(text.id for text in texts), "a softphone cannot show it")]
            domain, sender = self._settings.domain, texts[0].sender
            request = messages.with_text(phone, recipient.name, sender, words, unique, domain)
            request.set("CSeq", f"{queue.serial + 1} MESSAGE")
        order = Originate("", Branch(request, Party(flow, recipient.name, phone.device)))
        return [store.attempt(user, queue, texts, order, report=handset)]

    def _as_pdu(self, queue: Queue, phone: Binding, name: str, unique: str) -> Request:
        text = queue.texts[0]
        content, more = self._store.content(text), len(queue.texts) > 1
        data = content.user_data or sms_text.UserData(0, b"")
        tpdu = content.status or tp.Deliver(
            text.sender, text.at, data, content.pid, more, bool(text.receipt)
        )
        pdu = rp.Data(_reference(queue.serial + 1), False, self._settings.sms.centre, tpdu)
        return messages.with_pdu(phone, name, pdu, unique, self._settings.domain)

    # The fate of an attempt

    async def on_response(self, user: str, serial: int, status: int) -> None:
        def decide(queue: Queue, attempt: Attempt) -> list[TextsEvent]:
            if attempt.serial != serial or attempt.taken:
                return []
            if status < 300 and attempt.acknowledged_by_report:
                return [Sent(replace(attempt, taken=True), now() + _REPORT_WAIT)]
            if status < 300 or status in _NEVER_TAKEN:
                return [
                    Finished(
                        attempt.texts, "delivered" if status < 300 else f"refused with {status}"
                    )
                ]
            return [self._again(queue, f"the phone gave {status}")]

        await self._settle(user, decide)

    async def on_report(self, user: str, report: rp.Ack | rp.Error) -> None:
        def decide(queue: Queue, attempt: Attempt) -> list[TextsEvent]:
            if not attempt.acknowledged_by_report or _reference(attempt.serial) != report.reference:
                return []
            if isinstance(report, rp.Ack):
                return [Finished(attempt.texts, "delivered")]
            if report.cause in _NOT_UNDERSTOOD:
                return [Finished(attempt.texts, f"refused with cause {report.cause}")]
            if report.cause == _MEMORY_FULL:  # the phone says when it has room
                return [Deferred("the phone's memory is full", now() + _LONGEST_PAUSE, True)]
            return [self._again(queue, f"the phone gave cause {report.cause}")]

        await self._settle(user, decide)

    def _again(self, queue: Queue, why: str) -> Deferred:
        pause = min(int(1000 * self._settings.sms.retry) << min(queue.failures, 20), _LONGEST_PAUSE)
        return Deferred(why, min(now() + pause, *(text.valid_until for text in queue.texts)), True)

    async def _settle(
        self, user: str, decide: Callable[[Queue, Attempt], list[TextsEvent]]
    ) -> None:
        while (queue := (await self._runtime.log.load(TEXTS, user)).state).attempt:
            events = decide(queue, queue.attempt)
            if not events or await self._carry_out(user, queue, events):
                break
        self.pump_beside(user, f"{queue.serial} {now()}")


def _reference(serial: int) -> int:
    return serial % 256


def _whole_text(texts: Sequence[Text], at: Millis) -> list[Text]:
    """The first text that has all its parts, or has waited long enough for them."""
    for first in texts:
        if not first.part:
            return [first]
        parts: dict[int, Text] = {}
        for text in texts:
            if text.part and (text.sender, text.part[:2]) == (first.sender, first.part[:2]):
                parts.setdefault(text.part[2], text)
        if len(parts) >= first.part[1] or at >= first.at + _PARTS_WAIT:
            return list(parts.values())
    return []
