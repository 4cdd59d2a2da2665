"""From submit_sm to the IP-SM-GW. The parts of a long text wait in the log for one another.

A text's id is 24 hex digits, and a part's message_id has two more. The first 16 are the key of its
parts, so that query_sm finds them. The last two count the texts, and are the reference that
a handset sees.
"""

import asyncio
import logging
from itertools import count
from typing import TypeAlias
from weakref import WeakValueDictionary

import msgspec

from reprise.runtime.base.clock import now
from reprise.runtime.base.diagnostics import Notices
from reprise.runtime.base.errors import UnavailableError
from reprise.runtime.base.machine import entropy, random_hex
from reprise.runtime.service import Runtime
from reprise_contracts.bus.texts import THE_GATEWAY, FollowText, Receipts, Refusal, SendText
from reprise_contracts.log.parts import PARTS, PartCame, Parts, PartsLeft
from reprise_contracts.sealing import short_hash
from reprise_contracts.smpp.bodies import Message
from reprise_contracts.smpp.content import whole
from reprise_contracts.smpp.pdu import SmppError, Status
from reprise_contracts.smpp.submission import Note, Submission, query_answer
from reprise_contracts.sms.address import MOST_SEPTETS
from reprise_contracts.sms.errors import SmsError
from reprise_contracts.sms.text import GAP, divide, encode
from reprise_contracts.time import Millis

_Came: TypeAlias = dict[str, Submission | None]  # by message_id; None for a part that is missing

PARTS_WITHIN: Millis = 60_000  # of one another
_AGAIN: Millis = 2000  # for a whole text that the IP-SM-GW may not have yet
_KEY, _ID = 16, 24
_STATUSES: dict[Refusal, Status] = {
    "bad_sender": Status.INVSRCADR,
    "bad_recipient": Status.INVDSTADR,
    "bad_text": Status.INVMSGLEN,
    "bad_validity": Status.INVEXPIRY,
}


class Intake:
    def __init__(self, runtime: Runtime, notices: Notices) -> None:
        self._runtime, self._log, self._notices = runtime, runtime.log, notices
        self._seal = runtime.seal("smpp part", Submission)
        self._serials = count(entropy().randrange(256))
        self._turns: WeakValueDictionary[tuple[str, str], asyncio.Lock] = WeakValueDictionary()

    async def submit(self, account: str, message: Message) -> str:
        """Its message_id, once it is in the log. Texts for one destination keep their order."""
        one, deadline = Submission.read(account, message, now()), self._deadline()
        async with self._turns.setdefault((account, one.destination.text), asyncio.Lock()):
            if now() >= deadline:
                raise UnavailableError(THE_GATEWAY)
            if place := one.said.concatenation:
                return await self._add(one, *place, deadline)
            id = self._new_id(random_hex(_KEY // 2))
            await self._send(id, {id: one}, deadline)
            return id

    async def query(self, account: str, id: str) -> bytes:
        # The parts first: they leave the log only after the IP-SM-GW has the text.
        parts = (await self._log.load(PARTS, id[:_KEY])).state
        progress = await self._runtime.ask(THE_GATEWAY, FollowText(id[:_ID], counts_only=True))
        held = self._opened(parts).get(id)
        if account != (held.account if held else progress.account):
            raise SmppError(Status.INVMSGID, f"it has no text {id!r}, or that is no longer kept")
        return query_answer(id, progress)

    async def wake(self, key: str) -> None:
        parts = (await self._log.load(PARTS, key)).state
        if parts.id and parts.due_at <= now():
            await self._give_up_waiting(parts, self._deadline())

    async def _add(
        self, one: Submission, reference: int, total: int, index: int, deadline: Millis
    ) -> str:
        names = one.account, one.source.text, one.destination.text
        key = short_hash(repr((names, reference, total)), _KEY // 2)
        new_id, sealed = self._new_id(key), self._seal.seal(one)
        await self._send(new_id, {new_id: one}, deadline, trial=True)

        def decide(parts: Parts) -> list[PartCame]:
            if parts.id and parts.sealed[index - 1]:
                return []
            wait = _AGAIN if (parts.sealed.count("") or total) == 1 else PARTS_WITHIN
            return [PartCame(parts.id or new_id, index, total, sealed, now() + wait)]

        while True:
            parts = (await self._log.commit(PARTS, key, decide)).state
            held = self._opened(parts).get(id := f"{parts.id}{index:02x}")
            if held and held.said == one.said:
                break
            await self._give_up_waiting(parts, deadline)  # the reference is now another text's
        if all(parts.sealed):
            try:
                await self._hand_on(parts, deadline)
            except UnavailableError as error:
                line = f"a long text of {one.account} waits in the log: {error}"
                self._notices.log(logging.WARNING, "waits", line)
        return id

    async def _give_up_waiting(self, parts: Parts, deadline: Millis) -> None:
        try:
            await self._hand_on(parts, deadline)
            fate = "went on with its gaps marked"
        except SmppError as error:
            fate = f"is lost: {error}"
        else:
            if all(parts.sealed):
                return
        self._runtime.bus.counters["smpp_incomplete_texts"] += 1
        came = f"{sum(map(bool, parts.sealed))} of {len(parts.sealed)} parts"
        self._notices.log(logging.WARNING, "gaps", f"the text {parts.id}, with {came}, {fate}")

    async def _hand_on(self, parts: Parts, deadline: Millis) -> None:
        refusal = None
        try:
            await self._send(parts.id, self._opened(parts), deadline)
        except SmppError as error:
            refusal = error
        await self._log.commit(PARTS, parts.id[:_KEY], lambda _: [PartsLeft(parts.id)])
        if refusal:
            raise refusal

    def _opened(self, parts: Parts) -> _Came:
        return {f"{parts.id}{n:02x}": self._seal.open(it) for n, it in enumerate(parts.sealed, 1)}

    async def _send(self, id: str, came: _Came, deadline: Millis, *, trial: bool = False) -> None:
        if not (first := next(filter(None, came.values()), None)):
            raise SmppError(Status.SYSERR, "its parts were sealed with another master key")
        said = whole([one.said if one else encode(GAP) for one in came.values()])
        try:
            parts = divide(said, int(id[-2:], 16))
        except SmsError as error:
            raise SmppError(Status.INVMSGLEN, str(error)) from None
        asked: dict[str, Receipts] = {
            part: one.receipts for part, one in came.items() if one and one.receipts != "never"
        }
        text = SendText(
            id,
            first.source.name or self._default_sender(first.account),
            [first.destination.name],
            parts=tuple(parts),
            pid=first.pid,
            valid_for=first.valid_until and max(1, first.valid_until - now()),
            account=first.account,
            receipts="always" if "always" in asked.values() else "on_failure" if asked else "never",
            note=msgspec.msgpack.encode(Note(first.source, first.destination, asked)),
            trial=trial,
        )
        taken = await self._runtime.ask(THE_GATEWAY, text, within=max(1, deadline - now()))
        if taken.refusal:
            raise SmppError(_STATUSES.get(taken.refusal, Status.SUBMITFAIL), taken.cause)

    def _default_sender(self, account: str) -> str:
        tables = (each for each in self._runtime.settings.smpp if each.name == account)
        return next((n for each in tables for n in each.numbers), account[:MOST_SEPTETS])

    def _new_id(self, key: str) -> str:
        return f"{key}{random_hex(3)}{next(self._serials) % 256:02x}"

    def _deadline(self) -> Millis:
        return now() + int(1000 * self._runtime.settings.bus.patience)
