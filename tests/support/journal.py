"""Waiting for the journal, which is written a moment after what it tells of."""

import asyncio
from contextlib import asynccontextmanager, suppress

from reprise.cli.options import Target
from reprise.ops.monitoring import journal
from reprise.ops.operator import connect
from reprise_contracts.bus import subjects

PATIENCE_S = 20


class Reader:
    def __init__(self, operator):
        self.streams, self._news = operator.log.streams, asyncio.Event()

    async def on_batch(self, _):
        self._news.set()

    async def call(self, call_id, transactions=1, *, sent=0):
        """The call, once it has so many transactions and an edge has sent so many messages."""
        async with asyncio.timeout(PATIENCE_S):
            while True:
                self._news.clear()
                found = await journal.find_call(self.streams, call_id)
                if (
                    found
                    and len(found.transactions) >= transactions
                    and sum(packet.sent for packet in found.packets) >= sent
                ):
                    return found
                # We may hear of a batch before the stream has stored it, and so look again anyway.
                with suppress(TimeoutError):
                    await asyncio.wait_for(self._news.wait(), 0.1)


@asynccontextmanager
async def reading(network):
    async with connect(Target(data=network.data).access()) as operator:
        reader = Reader(operator)
        await operator.bus.client.subscribe(f"{subjects.JOURNAL}.>", cb=reader.on_batch)
        yield reader
