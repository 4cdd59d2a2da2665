"""Looking on at a running network: the trail of each request, and the events in the log.

Nothing here subscribes to a subject that carries work. Any subscriber counts as a responder, and
would hide that a function has died. With local delivery an outcome may never cross the bus, and
its trail is then taken from the journal, once the request has had its final response.
"""

import asyncio
from contextlib import asynccontextmanager

import msgspec

from reprise.cli.options import Target
from reprise.ops.operator import connect
from reprise.runtime.bus.connection import flush
from reprise.runtime.log import decode
from reprise_contracts.bus import subjects
from reprise_contracts.bus.envelope import Outcome, ToEdge
from reprise_contracts.journal import Batch
from reprise_contracts.log.registration import REGISTRATIONS

PATIENCE_S = 20


class Onlooker:
    def __init__(self, operator):
        self.bus, self.log = operator.bus, operator.log
        self._outcomes, self._transactions = [], []
        self._news = asyncio.Event()

    async def start(self):
        await self.bus.client.subscribe(subjects.edge(">"), cb=self._on_edge_event)
        await self.bus.client.subscribe(f"{subjects.TAIL}.>", cb=self._on_append)
        await self.bus.client.subscribe(f"{subjects.JOURNAL}.>", cb=self._on_batch)
        await flush(self.bus.client)

    async def trail(self, message):
        """The steps that decided a transaction, given its request or a response."""

        async def find():
            for outcome in self._outcomes:
                sent = outcome.response or outcome.branches[0].request
                if (sent.call_id, sent.cseq) == (message.call_id, message.cseq):
                    return outcome.trail
            for each in self._transactions:
                if (each.call_id, (each.cseq, each.method)) == (message.call_id, message.cseq):
                    return list(each.trail)
            return None

        return await self._until(find)

    async def reasons(self, message):
        """Its trail as pairs of function and reason."""
        return [(step.function, step.why) for step in await self.trail(message)]

    async def events(self, key, aggregate=REGISTRATIONS):
        stored = [each async for each in self.log.read(subjects.aggregate(aggregate.kind, key))]
        return [event for each in stored for event in decode(aggregate, each).events]

    async def logged(self, kind, key, aggregate=REGISTRATIONS, *, count=1):
        """Wait until the aggregate has so many events of this class, and give the last."""

        async def find():
            found = [each for each in await self.events(key, aggregate) if isinstance(each, kind)]
            return found[-1] if len(found) >= count else None

        return await self._until(find)

    async def _until(self, find):
        async with asyncio.timeout(PATIENCE_S):
            while True:
                news = self._news
                if (found := await find()) is not None:
                    return found
                await news.wait()

    async def _on_edge_event(self, message):
        if isinstance(event := msgspec.msgpack.decode(message.data, type=ToEdge), Outcome):
            self._outcomes.append(event)
            self._announce()

    async def _on_batch(self, message):
        self._transactions += msgspec.msgpack.decode(message.data, type=Batch).transactions
        self._announce()

    async def _on_append(self, _):
        self._announce()

    def _announce(self):
        self._news.set()
        self._news = asyncio.Event()


@asynccontextmanager
async def looking_on(network):
    async with connect(Target(data=network.data).access()) as operator:
        await (onlooker := Onlooker(operator)).start()
        yield onlooker
