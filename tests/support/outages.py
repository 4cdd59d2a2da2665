"""Taking parts of a network away, and the emergency calls that must get through all the same."""

import asyncio
import os
import signal
import subprocess
import time
from contextlib import AsyncExitStack, asynccontextmanager
from typing import NamedTuple

from tests.support.emergency import HILL_CELL, SOS, emergency_network, in_cell
from tests.support.ims import hang_up, pick_up

from reprise.cli.processes import end, spawn
from reprise.cli.scratch import until
from reprise.ops.datadir import DataDir
from reprise.ops.server import nats_server
from reprise.runtime.bus.connection import flush
from reprise_contracts.bus import subjects
from reprise_contracts.log.emergency import UNVERIFIED

# The P-CSCF shares its process with the I-CSCF.
PARTS = ("hss", "scscf", "log", "eatf", "lrf", "ecscf", "pcscf", "bus")
OUTAGES = {part: (part,) for part in PARTS} | {
    "eatf+lrf": ("eatf", "lrf"),
    "all-but-bus": PARTS[:-1],
    "all": PARTS,
}
CASES = [(name, how) for name in OUTAGES for how in ("frozen", "killed")]


class Made(NamedTuple):
    invite: object  # as the PSAP had it
    psap: object
    caller: str
    caller_hung_up: bool
    delay_s: float  # from the phone's INVITE to the PSAP's


class Outages:
    """A network with the default timers, and a registered phone."""

    def __init__(self, region, alice):
        self.region, self.network, self.alice = region, region.network, alice
        self._data = DataDir(self.network.data)
        self._bus = None  # its process, once we have started it

    @asynccontextmanager
    async def without(self, parts, how):
        async with AsyncExitStack() as away:
            for part in parts:
                take = {"log": self._log, "bus": self._whole_bus}.get(part)
                await away.enter_async_context(take(how) if take else self._service(part, how))
            yield

    @asynccontextmanager
    async def _service(self, name, how):
        network, pids = self.network, self.network.pids(name)
        records = [each for each in self._data.processes() if each.pid in pids and each.alive]
        if how == "frozen":
            network.freeze(name)
        else:
            await network.kill(name)
        try:
            yield
        finally:
            if how == "frozen":
                network.thaw(name)
            else:
                await asyncio.gather(
                    *(network.start(" ".join(r.services), r.name) for r in records)
                )

    @asynccontextmanager
    async def _log(self, how):
        """The server goes on as the bus, but its stream takes no reads or writes.

        Killed, nobody listens for them. Frozen, somebody listens and never answers.
        """
        streams, client = self.region.onlooker.log.streams, self.region.onlooker.bus.client
        config = (await streams.info())["config"]
        closed = {"subjects": [f"{subjects.LOG}.closed.>"], "allow_direct": False}
        await streams.declare(config | closed, "UPDATE")
        swallowed = (f"{subjects.LOG}.>", f"$JS.API.DIRECT.GET.{subjects.LOG_STREAM}")
        deaf = [await client.subscribe(each) for each in swallowed if how == "frozen"]
        await flush(client)
        try:
            yield
        finally:
            for each in deaf:
                await each.unsubscribe()
            await streams.declare(config, "UPDATE")

    @asynccontextmanager
    async def _whole_bus(self, how):
        cluster, wire = nats_server.last_cluster(self._data), self.region.onlooker.bus.wire
        pid = self._bus.pid if self._bus else self.network.pids("nats")[0]
        os.kill(pid, signal.SIGSTOP if how == "frozen" else signal.SIGKILL)
        if how == "killed":
            await until(lambda: not wire.is_connected)
        try:
            yield
        finally:
            if how == "frozen":
                os.kill(pid, signal.SIGCONT)
            else:
                command = nats_server.BundledNats(self._data, 1).command(cluster.nodes[0])
                self._bus = await spawn(command, stderr=subprocess.DEVNULL)
                await nats_server.serving(cluster)
            await until(lambda: wire.is_connected)

    async def whole(self):
        """Wait until the network knows again that its EATF and LRF are there."""
        async with asyncio.timeout(30):
            while True:
                probe = await self.call(self.alice, caller_hangs_up=True)
                if probe.psap is self.region.hill and (
                    ("eatf", "anchored") in await self.region.onlooker.reasons(probe.invite)
                ):
                    return
                await asyncio.sleep(0.1)

    async def calls(self):
        """At once: a registered and an unknown caller, and each end hanging up."""
        phones = self.alice, await self.region.unregistered()
        return await asyncio.gather(
            *(self.call(phone, caller_hangs_up=way) for phone in phones for way in (True, False))
        )

    async def call(self, phone, *, caller_hangs_up):
        began = time.perf_counter()
        outgoing = await phone.invite(SOS, in_cell(HILL_CELL))
        psaps, call_id = (self.region.hill, self.region.national), outgoing.request.call_id
        waits = [asyncio.create_task(psap.expect("INVITE", call_id=call_id)) for psap in psaps]
        done, others = await asyncio.wait(waits, return_when="FIRST_COMPLETED")
        delay_s = time.perf_counter() - began
        for other in others:
            other.cancel()
        await pick_up(outgoing, incoming := done.pop().result())
        await (hang_up(outgoing, incoming.agent) if caller_hangs_up else hang_up(incoming, phone))
        caller = phone.number if phone is self.alice else UNVERIFIED
        return Made(incoming.request, incoming.agent, caller, caller_hangs_up, delay_s)

    async def close(self):
        if self._bus:
            await end(self._bus, 10)


@asynccontextmanager
async def outages(folder, workers=()):
    async with AsyncExitStack() as last, emergency_network(folder, {}, workers) as region:
        made = Outages(region, await region.registered("alice"))
        last.push_async_callback(made.close)  # the services need their bus to stop in order
        yield made
