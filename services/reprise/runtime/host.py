"""One process: some services on one FastStream broker, from start to drain."""

import asyncio
import gc
import os
import signal
import socket
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from functools import partial

import msgspec
from faststream.nats import NatsBroker, NatsMessage
from nats.errors import Error as NatsError

from reprise.runtime.bus import Bus
from reprise.runtime.connection import Connection, flush
from reprise.runtime.datadir import BusAccess, DataDir
from reprise.runtime.engine import on_bounce
from reprise.runtime.log import Log
from reprise.runtime.presence import Presence
from reprise.runtime.probes import Health
from reprise.runtime.service import Runtime, Service
from reprise.runtime.settings import Settings
from reprise.runtime.streams import Streams
from reprise.runtime.tail import Tail
from reprise.runtime.tasks import Tasks
from reprise.runtime.wakes import consume_wakes
from reprise_contracts.bus import subjects
from reprise_contracts.bus.question import Instance

_DRAIN_S = 3


async def _until_done(work: Callable[[], Awaitable[None]]) -> None:
    while True:
        with suppress(NatsError, TimeoutError):  # as during an election
            return await work()
        await asyncio.sleep(0.2)


class Host:
    def __init__(
        self,
        wanted: Sequence[tuple[type[Service], str]],
        settings: Settings,
        access: BusAccess,
        master_key: bytes,
        folder: DataDir | None = None,
    ) -> None:
        self._folder = None if settings.bus.url else folder
        self._wanted, self._settings, self._master_key = wanted, settings, master_key
        self._connection = Connection(access, " ".join(name for _, name in wanted))
        self._services: list[Service] = []
        self._chores = Tasks()
        self._started = self._stopping = False
        self.runtime: Runtime | None = None

    def health(self) -> Health:
        """The loss of the bus is no reason to restart a process, nor to send an edge nothing."""
        if self._stopping:
            return Health("stopping")
        client = self.runtime.bus.client if self.runtime else None
        if client and client.is_closed:
            return Health("the bus has ended the connection for good", alive=False)
        connected = (
            client is not None and client.is_connected and self._connection.wire.is_connected
        )
        if connected and self._started:
            return Health("serving", ready=True)
        if any(service.service == "edge" for service in self._services):
            return Health("waiting for the bus; taking emergency calls", ready=True)
        return Health("waiting for the log" if connected else "waiting for the bus")

    async def serve(self, on_ready: Callable[[], None]) -> None:
        """Run until SIGTERM or SIGINT, and then drain."""
        stop = asyncio.Event()
        for number in (signal.SIGTERM, signal.SIGINT):
            asyncio.get_running_loop().add_signal_handler(number, stop.set)
        starting, stopping = asyncio.ensure_future(self.start()), asyncio.ensure_future(stop.wait())
        try:
            await asyncio.wait((starting, stopping), return_when="FIRST_COMPLETED")
            if starting.done():
                starting.result()
                gc.freeze()  # what start-up made will stay, and need not be searched for cycles
                # Little of what follows has any, and a full search stops a busy edge for 0.2 s.
                gc.set_threshold(5000, 1, 100)
                on_ready()
                await stopping
        finally:
            starting.cancel()
            stopping.cancel()
            await self.stop()

    async def start(self) -> None:
        settings, broker = self._settings, self._connection.broker
        bus = Bus(self._connection.wire, local_delivery=settings.bus.local_delivery)
        streams, presence = Streams(bus), Presence(bus, settings.restoration.silence)
        kinds = {aggregate.kind for kind, _ in self._wanted for aggregate in kind.cached}
        log = Log(streams, Tail(kinds, settings.limits.cache_entries) if kinds else None)
        runtime = self.runtime = Runtime(settings, self._master_key, bus, log, presence)
        runtime.folder = self._folder
        bus.on_bounce = partial(on_bounce, runtime)
        for kind, name in self._wanted:
            await (service := kind(runtime, name)).open()
            self._services.append(service)

        bus.start(await self._connection.open(timeout_s=None))
        if log.tail:
            log.tail.follow(bus)
            self._chores.spawn(log.tail.check_for_ever(streams))
        here = {each.name for each in self._services} if settings.bus.local_delivery else set()
        for service in self._services:
            presence.watch(service.watched(), here)
            await service.start()
            for question, answer in service.answers().items():
                await bus.serve(question, answer)
            for aggregate, handle in service.wakes():
                consume_wakes(broker, log, aggregate, handle)
        self._chores.spawn(
            presence.beat_for_ever([each.name for each in self._services if each.beats])
        )
        self._answer_roll_call(broker, runtime)

        # The services already work, as far as they can with the log away.
        if any(service.needs_log for service in self._services):
            await streams.prepare(settings.log, self._master_key)
            await streams.prepare_journal(settings, self._master_key)
        # Not `broker.start`: after a failure it starts them all again, and one that was already
        # running then puts its messages into a new queue, which nothing reads.
        for subscriber in broker.subscribers:
            await _until_done(subscriber.start)
        await _until_done(partial(flush, bus.client))
        await bus.wire.flush()
        self._started = True

    def _answer_roll_call(self, broker: NatsBroker, runtime: Runtime) -> None:
        @broker.subscriber(subjects.ROLL_CALL, no_reply=True)
        async def on_roll_call(message: NatsMessage) -> None:
            pid, host, shared = os.getpid(), socket.gethostname(), runtime.counters()
            here = [
                Instance(each.service, each.name, pid, host, {**shared, **each.counters()})
                for each in self._services
            ]
            runtime.bus.publish(message.reply_to, msgspec.msgpack.encode(here))

    async def stop(self) -> None:
        self._stopping = True
        if self.runtime is None:
            return
        await asyncio.gather(*(service.drain() for service in self._services))
        await self._chores.finish(0)
        await self.runtime.bus.drain(_DRAIN_S)
        with suppress(NatsError, TimeoutError):
            async with asyncio.timeout(_DRAIN_S):
                await self._connection.broker.stop()
        self._connection.wire.close()
