"""Who has a machine's text: noting that on its sheets, telling it, and the final receipt."""

import asyncio
from collections import Counter
from collections.abc import AsyncIterator, Iterator, Mapping
from weakref import WeakValueDictionary

from reprise.apps.ipsmgw import attempts
from reprise.apps.ipsmgw.accounts import Accounts
from reprise.apps.ipsmgw.store import Store
from reprise.runtime.base.clock import now
from reprise.runtime.service import Runtime
from reprise_contracts.bus.subjects import owner_in
from reprise_contracts.bus.texts import FinalReceipt, FollowText, Progress, Standing, State
from reprise_contracts.log.mailing import (
    MAILINGS,
    SHEETS,
    Closed,
    Held,
    Letter,
    Mailing,
    MailingEvent,
    Outcome,
    Settled,
    Sheet,
)
from reprise_contracts.log.texts import Text
from reprise_contracts.time import Millis

_GRACE: Millis = 2000  # for the answer of a phone that got the text at the last moment
_PAGE = 10  # sheets
_FIRST_PAUSE, _LONGEST_PAUSE = 2000, 900_000  # of a receipt for which its account has no room


class _Desk:
    """Where outcomes wait for one sheet. Whoever has the next turn writes them all."""

    def __init__(self) -> None:
        self.turn = asyncio.Lock()
        self.outcomes: dict[int, Outcome] = {}
        self.sheet = Sheet()  # as it was last written


class Outcomes:
    def __init__(self, runtime: Runtime, store: Store, accounts: Accounts) -> None:
        self._log, self._counters = runtime.log, runtime.bus.counters
        self._store, self._accounts = store, accounts
        self._desks: WeakValueDictionary[str, _Desk] = WeakValueDictionary()

    @staticmethod
    def over_at(letter: Letter) -> Millis:
        return letter.valid_until + _GRACE

    async def on_finished(self, text: Text, how: str) -> None:
        """A text is delivered with its last part, unless one before that has failed."""
        line, delivered = text.line, how == attempts.DELIVERED
        if line and how != attempts.EXPIRED and not (delivered and line.more):
            await self.settle(line.sheet, {line.number: Outcome(now(), "" if delivered else how)})

    async def settle(self, key: str, outcomes: Mapping[int, Outcome]) -> None:
        desk = self._desks.setdefault(key, _Desk())
        desk.outcomes = {**outcomes, **desk.outcomes}
        new: dict[int, Outcome] = {}

        def decide(sheet: Sheet) -> list[Settled]:
            new.clear()
            new.update(each for each in desk.outcomes.items() if each[0] not in sheet.outcomes)
            return [Settled(dict(new))] if new and sheet.addressees else []

        async with desk.turn:
            if not outcomes.keys() <= desk.sheet.outcomes.keys():
                desk.sheet = (await self._log.commit(SHEETS, key, decide)).state
        self._counters.update(
            f"machine_text_copies {'failed' if each.failure else 'delivered'}"
            for each in new.values()
        )
        if len(desk.sheet.outcomes) == len(desk.sheet.addressees):
            await self.close(owner_in(key))

    async def follow(self, ask: FollowText) -> Progress:
        mailing = (await self._log.load(MAILINGS, ask.id)).state
        if now() >= (letter := mailing.letter).kept_until:
            return Progress()
        first = max(ask.after, 0)
        page = range(0) if ask.counts_only else range(first, min(first + _PAGE, mailing.sheets))
        counts, done_at, shown = Counter[State](), 0, list[Standing]()
        async for number, sheet in self._sheets(letter, page if first else range(mailing.sheets)):
            standings = list(self._standings(letter, sheet))
            shown += standings if number in page else ()
            counts.update(each.state for each in standings)
            done_at = max(done_at, 0, *(each.at for each in standings))
        state = "waiting" if mailing.unlisted else _overall(counts)
        after = page.stop if page and page.stop < mailing.sheets else 0
        if first:
            return Progress(state, recipients=shown, after=after)
        return Progress(
            state,
            letter.sender,
            letter.account,
            letter.at,
            letter.valid_until,
            done_at=0 if state == "waiting" else done_at or letter.at,
            listed=not mailing.unlisted,
            delivered=counts["delivered"],
            waiting=counts["waiting"],
            expired=counts["expired"],
            failed=counts["failed"],
            recipients=shown,
            after=after,
        )

    async def _sheets(self, letter: Letter, numbers: range) -> AsyncIterator[tuple[int, Sheet]]:
        for at in range(0, len(numbers), _PAGE):
            some = numbers[at : at + _PAGE]
            reads = (self._log.load(SHEETS, letter.sheet_key(number)) for number in some)
            for number, loaded in zip(some, await asyncio.gather(*reads), strict=True):
                yield number, loaded.state

    def _standings(self, letter: Letter, sheet: Sheet) -> Iterator[Standing]:
        is_over = now() >= self.over_at(letter)
        for line, to in enumerate(sheet.addressees):
            if outcome := sheet.outcomes.get(line):
                state: State = "failed" if outcome.failure else "delivered"
                yield Standing(to.name, state, outcome.at, outcome.failure)
            elif is_over:
                yield Standing(to.name, "expired", letter.valid_until)
            else:
                yield Standing(to.name, "waiting")

    async def close(self, id: str) -> None:
        """If a receipt is owed and nobody is waiting any more, queue it for its account."""
        mailing = (await self._log.load(MAILINGS, id)).state
        if mailing.closed or not (mailing.letter.id and mailing.is_posted):
            return
        letter, progress = mailing.letter, await self.follow(FollowText(id, counts_only=True))
        event: MailingEvent = Closed()
        if progress.state == "waiting":
            event = Held(self.over_at(letter))
        elif progress.state and (progress.state != "delivered" or letter.receipts == "always"):
            receipt = FinalReceipt(
                f"{letter.mark}-receipt",
                id,
                letter.sender,
                letter.to,
                letter.at,
                progress.done_at,
                progress.state,
                progress.delivered + progress.expired + progress.failed,
                progress.delivered,
                self._store.enclosure(letter).note,
            )
            if not await self._accounts.receipt(letter.account, receipt):
                pause = min(max(now() - progress.done_at, _FIRST_PAUSE), _LONGEST_PAUSE)
                event = Held(now() + pause)

        def decide(mailing: Mailing) -> list[MailingEvent]:
            return [] if mailing.closed or event == Held(mailing.due_at) else [event]

        await self._log.commit(MAILINGS, id, decide)


def _overall(counts: Counter[State]) -> State:
    """A text that was for nobody has failed."""
    order: tuple[State, ...] = ("waiting", "expired", "failed", "delivered")
    return next((state for state in order if counts[state]), "failed")
