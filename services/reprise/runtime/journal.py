"""Reading the journal. It has no index: a search goes back from its end."""

import asyncio
from collections.abc import AsyncIterator

import msgspec
from msgspec import Struct

from reprise.runtime.streams import Streams
from reprise_contracts.bus import subjects
from reprise_contracts.journal import Batch, Packet, Transaction
from reprise_contracts.sip.errors import MalformedError
from reprise_contracts.sip.parser import RefusedError, parse

_AT_A_TIME = 16
_DECODER = msgspec.msgpack.Decoder(Batch)


class Call(Struct):
    """All that the journal has under one Call-ID, oldest first."""

    call_id: str
    packets: list[Packet]
    transactions: list[Transaction]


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
    try:
        return parse(packet.data).call_id
    except RefusedError as error:
        return error.request.call_id
    except MalformedError:
        return ""
