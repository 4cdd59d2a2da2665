"""What waits for a machine's account: phones' texts to its numbers, and its receipts.

It is a queue like a subscriber's, but is collected and not sent. Its attempt names the collector.
"""

from collections.abc import Iterable, Sequence

from reprise.apps.ipsmgw import attempts
from reprise.apps.ipsmgw.store import Content, Store
from reprise.runtime.base.clock import now
from reprise.runtime.service import Runtime
from reprise_contracts.bus.texts import Answer, Collect, Collected, FinalReceipt
from reprise_contracts.dialling import names_dialled
from reprise_contracts.log.texts import Attempt, Deferred, Finished, Queue, Sent, Text, TextsEvent
from reprise_contracts.sip.uri import Uri
from reprise_contracts.time import Millis

_PREFIX = "account "  # no subscriber's key has a space
_HOLD: Millis = 10_000
_REFUSED = "refused by the account"
_UNCOLLECTED = "it has not been collected"


def is_of_an_account(key: str) -> bool:
    return key.startswith(_PREFIX)


class Accounts:
    def __init__(self, runtime: Runtime, store: Store) -> None:
        self._runtime, self._store, self._counters = runtime, store, runtime.bus.counters

    def dialled(self, uri: Uri) -> tuple[str, str] | None:
        """The account that has this number, and the number as the account has it."""
        settings = self._runtime.settings
        for name in names_dialled(uri, settings.country) if settings.smpp else ():
            for account in settings.smpp:
                if name in account.numbers:
                    return account.name, name
        return None

    async def accept(self, account: str, texts: Sequence[Text]) -> bool:
        """False if the queue is full."""
        queued = await self._store.enqueue(_PREFIX + account, texts, then=_uncollected)
        self._counters[f"account_texts {'queued' if queued else 'no_room'}"] += len(texts)
        return queued

    async def receipt(self, account: str, receipt: FinalReceipt) -> bool:
        text = self._store.sealed(receipt.id, receipt.to, Content(final=receipt))
        return await self.accept(account, [text])

    async def collect(self, ask: Collect) -> Collected:
        key = _PREFIX + ask.account
        await self._finish(key, ask.done, attempts.DELIVERED)
        await self._finish(key, ask.refused, _REFUSED)

        def decide(queue: Queue) -> list[TextsEvent]:
            holder = _holder(queue)
            if holder not in (None, ask.collector):
                return []
            if not (queue.texts and ask.most > 0):
                return [_uncollected(queue)] if holder is not None else []
            if holder is not None and queue.due_at > now() + _HOLD * 3 // 4:
                return []
            return [Sent(Attempt(queue.serial + 1, (), ask.collector, taken=True), now() + _HOLD)]

        queue = await self._store.change(key, decide)
        if _holder(queue) != ask.collector:
            return Collected()
        valid = [text for text in queue.texts if now() < text.valid_until]
        return Collected([item for text in valid[: ask.most] if (item := self._item(text))])

    def _item(self, text: Text) -> Answer | FinalReceipt | None:
        content = self._store.content(text)
        if data := content.user_data:
            return Answer(text.id, text.sender, text.to, text.at, data, content.pid)
        return content.final

    async def pump(self, key: str) -> None:
        """Drop what has expired, and the hold of a collector that has gone."""
        texts = (await self._store.load(key)).texts
        await self._finish(key, [t.id for t in texts if t.valid_until <= now()], attempts.EXPIRED)
        await self._store.change(
            key, lambda queue: [_uncollected(queue)] if 0 < queue.due_at <= now() else []
        )

    async def _finish(self, key: str, ids: Iterable[str], how: str) -> None:
        if not (wanted := set(ids)):
            return
        texts = [text for text in (await self._store.load(key)).texts if text.id in wanted]
        for text in texts:
            await self._store.report(text, how)

        def decide(queue: Queue) -> list[TextsEvent]:
            left = [text.valid_until for text in queue.texts if text.id not in wanted]
            if len(left) == len(queue.texts):
                return []
            finished = Finished(tuple(text.id for text in queue.texts if text.id in wanted), how)
            if left and queue.attempt:
                return [finished, Sent(queue.attempt, queue.due_at)]
            return [finished, Deferred(_UNCOLLECTED, min(left, default=0))]

        await self._store.change(key, decide)
        self._counters[f"account_texts {how.split()[0]}"] += len(texts)


def _holder(queue: Queue) -> str | None:
    return queue.attempt.order if queue.attempt and now() < queue.due_at else None


def _uncollected(queue: Queue) -> Deferred:
    return Deferred(_UNCOLLECTED, queue.next_expiry)
