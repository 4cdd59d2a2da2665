"""How long real emergency calls take to reach their own PSAP in a flood, and in a crowd.

python -m tests.bench.emergency_flood
"""

import asyncio
import os
import tempfile
import time
from collections import Counter
from contextlib import asynccontextmanager
from pathlib import Path

import uvloop
from tests.support.emergency import HILL_CELL, SOS, emergency_network, in_cell
from tests.support.flood import Flood, ring_all
from tests.support.ims import hang_up, pick_up, ring

RATE, SECONDS, CROWD = 300, 20, 200


@asynccontextmanager
async def fresh_region():
    """With the default timers. Gives the Call-IDs that ring at the default PSAP too."""
    with tempfile.TemporaryDirectory() as folder:
        async with emergency_network(Path(folder), {}) as region:
            ringing = asyncio.create_task(ring_all(region.national, rung := []))
            yield region, rung
            ringing.cancel()


async def delay_ms(region, phone):
    began = time.perf_counter()
    outgoing, incoming = await ring(phone, region.hill, SOS, in_cell(HILL_CELL))
    took = 1000 * (time.perf_counter() - began)
    await pick_up(outgoing, incoming)
    await hang_up(outgoing, region.hill)
    return took


async def flooded(sources):
    async with fresh_region() as (region, rung):
        phones = await region.registered(*"abcd")
        quiet = max([await delay_ms(region, phone) for phone in phones * 2][len(phones) :])
        with Flood(region.edge(), sources, 9) as flood:
            running, delays = asyncio.create_task(flood.run(RATE, SECONDS)), []
            while not running.done():
                await asyncio.sleep(0.2)
                delays.append(await delay_ms(region, phones[len(delays) % len(phones)]))
        print(
            f"{sources:5} sources: slowest of {len(delays)} calls {max(delays):.0f} ms, "
            f"{max(delays) / quiet:.0f} times a quiet network's; "
            f"{len(rung)} of {RATE * SECONDS} flood calls rang"
        )


async def crowd():
    async with fresh_region() as (region, rung):
        phones = await region.registered(*["caller"] * CROWD)
        began = time.perf_counter()
        for phone in phones:
            await phone.invite(SOS, in_cell(HILL_CELL))
        calls = Counter()
        while len(calls.keys() | set(rung)) < CROWD:
            await (incoming := await region.hill.expect("INVITE")).reply(180)
            calls[incoming.request.call_id] += 1
        print(
            f"{CROWD} at once: {len(calls)} rang at their own PSAP and {len(rung)} at the default, "
            f"the last after {1000 * (time.perf_counter() - began):.0f} ms"
        )


async def main():
    await flooded(1)
    await flooded(1000)
    await crowd()
    print(f"{os.cpu_count()} cores, load average {os.getloadavg()[0]:.1f}")


if __name__ == "__main__":
    uvloop.run(main())
