"""Reading the journal. It has no index: a search goes back from its end."""

import asyncio
from collections.abc import AsyncIterator

import msgspec
from msgspec import Struct

from reprise.runtime.log import Log
from reprise.runtime.log.streams import Streams
from reprise_contracts.bus import subjects
from reprise_contracts.explain.reading import message_in
from reprise_contracts.explain.summaries import (
    Summary,
    concerns,
    has_part,
    is_attempt,
    names_in,
    summary,
)
from reprise_contracts.explain.verdicts import ASKS_AGAIN
from reprise_contracts.identity import name_typed
from reprise_contracts.journal import Batch, Call, Packet, Transaction
from reprise_contracts.log.subscription import SUBSCRIPTIONS

_AT_A_TIME = 16
_DECODER = msgspec.msgpack.Decoder(Batch)
_PLACES = 10_000  # a cursor is a batch's sequence times this, plus a place in the batch
_OVERLAP = 64  # batches before a page, in which the answer to one of its challenges may lie


class Page(Struct, frozen=True):
    items: list[Summary]  # the latest to end comes first
    before: int = 0  # for the next page; 0 if there is none


async def backwards(
    streams: Streams, holding: bytes = b"", before: int = 0
) -> AsyncIterator[tuple[int, Batch]]:
    """The batches that hold these bytes, with their sequences, from the newest or from `before`."""
    if not (info := await streams.info(subjects.JOURNAL_STREAM)):
        return
    first, last = max(1, info["state"]["first_seq"]), info["state"]["last_seq"]
    sequences = range(min(last, before - 1) if before else last, first - 1, -1)
    for at in range(0, len(sequences), _AT_A_TIME):
        some = sequences[at : at + _AT_A_TIME]
        for stored in await asyncio.gather(*(streams.journal_batch(each) for each in some)):
            if stored.sequence and holding in stored.data:
                yield stored.sequence, _DECODER.decode(stored.data)


async def find_call(streams: Streams, call_id: str) -> Call | None:
    call, needle = Call(call_id, [], []), call_id.encode()
    async for _, batch in backwards(streams, needle):
        call.packets += [p for p in batch.packets if needle in p.data and _call_id(p) == call_id]
        call.transactions += [each for each in batch.transactions if each.call_id == call_id]
    call.packets.sort(key=lambda packet: packet.at_us)
    call.transactions.sort(key=lambda transaction: transaction.began_at)
    return call if call.packets or call.transactions else None


def _call_id(packet: Packet) -> str:
    message = message_in(packet)
    return message.get("call-id") if message else ""


async def recent(
    streams: Streams,
    *,
    user: str = "",
    failed: bool = False,
    limit: int = 50,
    before: int = 0,
    partly: bool = False,
) -> Page:
    """Calls, texts and registrations. A challenge that the phone took up is not listed.

    With `partly`, a `user` that is no subscriber's whole name may be a part of any name.
    """
    user = user.strip()
    names = await _names(streams, user) if user else set()

    def is_wanted(each: Transaction) -> bool:
        if names or not partly:
            return concerns(each, names or {name_typed(user)})
        return has_part(names_in(each), user)

    items: list[Summary] = []
    later: set[str] = set()
    last = before
    async for sequence, batch in backwards(streams, before=before and before // _PLACES + _OVERLAP):
        for place, each in reversed(list(enumerate(batch.transactions))):
            if not is_attempt(each) or (user and not is_wanted(each)):
                continue
            taken_up = each.status in ASKS_AGAIN and each.call_id in later
            later.add(each.call_id)
            cursor = sequence * _PLACES + place
            if taken_up or 0 < before <= cursor or ((line := summary(each)).ok and failed):
                continue
            if len(items) >= limit:
                return Page(items, last)
            items.append(line)
            last = cursor
        await asyncio.sleep(0)  # a long search shares its process
    return Page(items)


async def _names(streams: Streams, user: str) -> set[str]:
    """All the names of the subscriber with this name or URI, if the log knows one."""
    name = name_typed(user)
    log = Log(streams)
    held = (await log.load(SUBSCRIPTIONS, name)).state
    if held.alias_of:
        held = (await log.load(SUBSCRIPTIONS, held.alias_of)).state
    names = held.subscriber.names if held.subscriber else ()
    return set(names) if name in names else set()
