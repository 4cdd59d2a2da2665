"""Taking a text from a machine: it is checked, and then in the log with all its recipients."""

import re

import msgspec
from msgspec.structs import replace

from reprise.apps.ipsmgw import addressees
from reprise.apps.ipsmgw.posting import Posting
from reprise.apps.ipsmgw.store import Enclosure, Store
from reprise.ims import groups
from reprise.runtime.base.clock import now
from reprise.runtime.service import Runtime
from reprise_contracts.bus.texts import EVERYONE, Refusal, SendText, Taken
from reprise_contracts.identity import name_typed
from reprise_contracts.log.mailing import MAILINGS, Addressee, Letter
from reprise_contracts.numbering import as_number
from reprise_contracts.sealing import derive, short_hash
from reprise_contracts.sms import address, gsm7
from reprise_contracts.sms.errors import SmsError
from reprise_contracts.sms.text import MOST_PARTS, UserData, split

_ID = re.compile(r"[A-Za-z0-9._-]{1,64}")
_LONGEST_NAME = 200
_LONGEST_NOTE = 16_384
_MOST_NAMED = 10  # of the unknown recipients, in a refusal


class _RefusedError(Exception):
    def __init__(self, refusal: Refusal, cause: str) -> None:
        super().__init__(cause)
        self.answer = Taken(refusal, cause)


class Acceptance:
    def __init__(self, runtime: Runtime, store: Store, posting: Posting) -> None:
        self._runtime, self._store, self._posting = runtime, store, posting
        self._key = derive(runtime.master_key, "mailing mark")

    async def take(self, ask: SendText) -> Taken:
        try:
            return Taken(valid_until=(await self._accept(ask)).valid_until)
        except _RefusedError as error:
            self._runtime.bus.counters["machine_texts refused"] += 1
            return error.answer

    async def _accept(self, ask: SendText) -> Letter:
        if not _ID.fullmatch(ask.id):
            raise _RefusedError("bad_id", "an id is 1 to 64 ASCII letters, digits, '.', '_' or '-'")
        # A repeat may have less of its validity left.
        same = replace(ask, deadline=0, traceparent="", valid_for=0)
        mark = short_hash(msgspec.json.encode(same).decode(), 12, self._key)
        while not (letter := (await self._runtime.log.load(MAILINGS, ask.id)).state.letter).id:
            letter = self._letter(ask, mark)
            recipients = await self._addressees(ask.to)
            if ask.trial:
                break
            if await self._posting.begin(letter, recipients, ask.deadline):
                self._runtime.bus.counters["machine_texts accepted"] += 1
                break
        if letter.mark != mark:
            raise _RefusedError("bad_id", f"another text has the id {ask.id}")
        return letter

    def _letter(self, ask: SendText, mark: str) -> Letter:
        settings, at = self._runtime.settings, now()
        if ask.valid_for < 0:
            raise _RefusedError("bad_validity", "its validity is already over")
        if not ask.to:
            raise _RefusedError("bad_recipient", "it has no recipient")
        if not 0 <= ask.pid <= 0xFF or len(ask.note) > _LONGEST_NOTE:
            raise _RefusedError("bad_text", "its protocol identifier or its note is too large")
        parts = _parts(ask, int(mark[:2], 16), min(MOST_PARTS, settings.limits.queued_texts))
        longest = int(1000 * settings.sms.validity)
        until = at + min(ask.valid_for or longest, longest)
        return Letter(
            ask.id,
            mark,
            _sender(ask.sender),
            ask.to[0][:_LONGEST_NAME],
            self._store.enclosures.seal(Enclosure(parts, ask.pid, ask.note), ask.id),
            at,
            until,
            until + int(1000 * settings.sms.keep_outcomes),
            ask.account,
            ask.receipts if ask.account else "never",
        )

    async def _addressees(self, to: list[str]) -> list[Addressee] | None:
        """Each once; None for everyone. A group's member who is no subscriber stops nothing."""
        runtime = self._runtime
        typed = dict.fromkeys(name_typed(each[:_LONGEST_NAME].strip()) for each in to)
        names = groups.expand(runtime.settings, (name for name in typed if name != EVERYONE))
        if len(names) > (most := runtime.settings.limits.text_recipients):
            cause = f"it names {len(names):,} recipients, and limits.text_recipients is {most:,}"
            raise _RefusedError("bad_recipient", cause)
        found = await addressees.named(runtime, names)
        if unknown := [repr(each.name) for each in found if not each.user and each.name in typed]:
            more = f" and {len(unknown) - _MOST_NAMED:,} more" if unknown[_MOST_NAMED:] else ""
            cause = f"there is no subscriber or group {', '.join(unknown[:_MOST_NAMED])}{more}"
            raise _RefusedError("bad_recipient", cause)
        if EVERYONE in typed:
            return None
        return list({each.user or each.name: each for each in found}.values())


def _sender(given: str) -> str:
    sender = as_number(given) or given
    if address.is_number(sender):
        fits = len(sender.removeprefix("+")) <= address.MOST_DIGITS
    else:
        writable = sender.strip() and all(c in gsm7.SEPTETS and c.isprintable() for c in sender)
        fits = bool(writable) and sum(len(gsm7.SEPTETS[c]) for c in sender) <= address.MOST_SEPTETS
    if not fits:
        raise _RefusedError(
            "bad_sender",
            f"an SMS cannot come from {given[:_LONGEST_NAME]!r}: give a number of up to "
            f"{address.MOST_DIGITS} digits, or a name of up to {address.MOST_SEPTETS} characters "
            "of the GSM alphabet",
        )
    return sender


def _parts(ask: SendText, reference: int, most: int) -> tuple[UserData, ...]:
    if bool(ask.text) == bool(ask.parts):
        raise _RefusedError("bad_text", "it has both text and parts" if ask.text else "it is empty")
    try:
        parts = ask.parts or tuple(split(ask.text, reference))
        for part in parts:
            is_septets = part.alphabet != "gsm7" or part.data.isascii()
            if not (0 <= part.dcs <= 0xFF and is_septets):
                raise _RefusedError("bad_text", "its data does not fit its coding")
            bytes(part)
    except SmsError as error:
        raise _RefusedError("bad_text", error.text) from None
    if len(parts) > most:
        raise _RefusedError("bad_text", f"it has {len(parts)} parts, and {most} is the most")
    return parts
