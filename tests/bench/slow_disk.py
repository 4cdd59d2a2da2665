"""Calls, emergency calls and texts while many phones register on a disk that is slow to sync.

python -m tests.bench.slow_disk [PHONES] [password|sim]
"""

import asyncio
import os
import shutil
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

from tests.support.emergency import HILL_CELL, SOS, emergency_network, in_cell
from tests.support.ims import account, hang_up, pick_up, ring, text
from tests.support.slow_disk import slow_server

from reprise.ops.server.nats_server import PROGRAM_VARIABLE


async def timed(work):
    """Seconds, or None if it failed."""
    began = time.perf_counter()
    try:
        ended = await work
    except Exception:
        return None
    return (ended if isinstance(ended, float) else time.perf_counter()) - began


async def one_call(caller, callee):
    legs = await ring(caller, callee)
    rang_at = time.perf_counter()
    await pick_up(*legs)
    await hang_up(legs[0], callee)
    return rang_at


async def one_emergency(region, caller):
    """It fails unless it reaches the PSAP of its cell."""
    outgoing = await caller.invite(SOS, in_cell(HILL_CELL))
    psaps, call_id = (region.hill, region.national), outgoing.request.call_id
    waits = [asyncio.create_task(psap.expect("INVITE", call_id=call_id)) for psap in psaps]
    done, others = await asyncio.wait(waits, return_when="FIRST_COMPLETED")
    rang_at = time.perf_counter()
    for other in others:
        other.cancel()
    await pick_up(outgoing, incoming := done.pop().result())
    await hang_up(outgoing, incoming.agent)
    assert incoming.agent is region.hill
    return rang_at


async def storm(folder, count, sim):
    async with emergency_network(folder, {}) as region:
        alice, bob, carol, dave, erin = await region.registered(*"abcde")
        await region.provision(*(crowd := [account("crowd", sim=sim) for _ in range(count)]))
        phones = [await region.phone(each) for each in crowd]
        registering = asyncio.gather(*(timed(phone.register()) for phone in phones))

        async def meanwhile(work):
            took = []
            while not (took and registering.done()):
                await asyncio.sleep(0.5)
                took.append(await timed(work()))
            return took

        calls, emergencies, texts = await asyncio.gather(
            meanwhile(lambda: one_call(alice, bob)),
            meanwhile(lambda: one_emergency(region, carol)),
            meanwhile(lambda: text(dave, erin)),
        )
        kinds = "registrations", "calls", "emergency calls", "texts"
        return zip(kinds, (await registering, calls, emergencies, texts), strict=True)


async def main(count="24", kind="password"):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        os.environ[PROGRAM_VARIABLE] = slow_server(folder, shutil.which("strace"))
        for what, took in await storm(folder, int(count), kind == "sim"):
            good = [each for each in took if each is not None] or [float("nan")]
            print(
                f"{what:16} {took.count(None):3} of {len(took):3} failed; "
                f"median {median(good):.3f} s, longest {max(good):.3f} s"
            )

        print((folder / "syncs").read_text().count("sync("), "syncs in all")


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
