"""How long an emergency INVITE takes from the phone to a PSAP, with parts of the network away.

python -m tests.bench.emergency
"""

import os
import tempfile
from pathlib import Path

import uvloop
from tests.support.outages import CASES, OUTAGES, outages

TARGET_MS = 1000


async def main():
    worst = 0
    with tempfile.TemporaryDirectory() as folder:
        async with outages(Path(folder)) as shaken:
            for outage, how in [("nothing", ""), *CASES]:
                await shaken.whole()
                async with shaken.without(OUTAGES.get(outage, ()), how):
                    slowest = 1000 * max(made.delay_s for made in await shaken.calls())
                print(f"{outage:12} {how:7} {slowest:5.0f} ms", flush=True)
                worst = max(worst, slowest)
    print(f"worst: {worst:.0f} ms; target: under {TARGET_MS} ms")
    print(f"{os.cpu_count()} cores, load average {os.getloadavg()[0]:.1f}")


if __name__ == "__main__":
    uvloop.run(main())
