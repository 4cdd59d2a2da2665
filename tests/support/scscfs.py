"""For the tests that kill or freeze: users whose S-CSCF is known, and putting processes back."""

import asyncio
import sys
from contextlib import asynccontextmanager, closing, suppress
from functools import partial
from urllib.parse import urlsplit

from reprise.cli.processes import end, spawn
from reprise.cli.scratch import PATIENCE_S
from reprise.ops.datadir import DataDir

PAIR = {"scscf-a", "scscf-b"}
CALM = 30  # seconds of silence, so that a busy machine raises no false alarm


def scscf_of(phone):
    """As the phone was told when it registered."""
    return phone.registration.service_route[1].partition(":")[2].partition("@")[0]


def partner_of(name):
    (partner,) = PAIR - {name}
    return partner


def registers(phone):
    return sum(seen.sent and seen.message.cseq[1] == "REGISTER" for seen in phone.history)


async def on_one_scscf(ims, count, *, capabilities=None, **options):
    """So many phones of new users, all served by the same one of the pair."""
    served = {name: [] for name in PAIR}
    while True:
        owner = await ims.subscriber("user", capabilities=capabilities)
        phone = await ims.registered(owner, **options)
        (together := served.get(scscf_of(phone), [])).append(phone)
        if scscf_of(phone) in PAIR and len(together) == count:
            return together


async def revive(network):
    """Start whichever S-CSCFs an earlier test has killed."""
    dead = [each.name for each in network.settings.scscf if not network.pids(each.name)]
    await asyncio.gather(*(network.start("scscf", name) for name in dead))


async def replace_process(network, pid, *, kill=False):
    """End a process, and then start another with the same services."""
    (record,) = [
        each for each in DataDir(network.data).processes() if each.alive and each.pid == pid
    ]
    await (network.kill if kill else network.terminate)(pid)
    await network.start(" ".join(record.services), record.name)


@asynccontextmanager
async def freezable(network, name):
    """Gives what takes this S-CSCF away, and what brings it back."""
    yield partial(network.freeze, name), partial(network.thaw, name)


@asynccontextmanager
async def severable(network, name):
    """The same, but the S-CSCF runs on while its way to the bus holds all bytes back."""
    data, (pid,), passing = DataDir(network.data), network.pids(name), asyncio.Event()
    (record,) = [each for each in data.processes() if each.alive and each.pid == pid]
    access = data.bus()
    bus = urlsplit(access.urls[0])

    async def carry(reader, writer):
        with closing(writer), suppress(ConnectionError):
            while chunk := await reader.read(65536):
                await passing.wait()
                writer.write(chunk)

    async def relay(from_worker, to_worker):
        from_bus, to_bus = await asyncio.open_connection(bus.hostname, bus.port)
        await asyncio.gather(carry(from_worker, to_bus), carry(from_bus, to_worker))

    passing.set()
    async with await asyncio.start_server(relay, "127.0.0.1", 0) as server:
        url = f"{access.user}:{access.password}@127.0.0.1:{server.sockets[0].getsockname()[1]}"
        command = ["run", *record.services, "--name", name, "--data", network.data, "--nats", url]
        worker = await spawn([sys.executable, "-m", "reprise", *map(str, command)])
        try:
            assert await asyncio.wait_for(worker.stdout.readline(), PATIENCE_S) == b"ready\n"
            await network.terminate(pid)
            yield passing.clear, passing.set
        finally:
            passing.set()
            await end(worker, 0)
