"""What records add to a call's CPU: two cores take the same calls, with records and without.

Both run at the same time, so that other load weighs on both alike. It counts all processes,
nats-server too. With `--instructions` it counts those of simulated calls under valgrind instead.
That count is steady, but it includes the simulated phones, and so understates the share.
"""

import argparse
import asyncio
import os
import re
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from statistics import median

from tests.bench.cores import LOCAL, rig, running, verdict
from tests.simulation.stories import simulated
from tests.support.ims import connect, hang_up

SETTINGS = {"off": {"records": {"max_megabytes": 0}}, "on": {}}
MOST = 1.05


def cpu_ms(modes, options):
    """With local delivery, where a call costs least and so records weigh most."""
    with ExitStack() as stack, ThreadPoolExecutor() as pool:

        def start(mode, port):
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="reprise-bench-")))
            users = rig.users(options.users)
            core = stack.enter_context(running(LOCAL, folder, port, users, SETTINGS[mode]))
            users = core.register(users, options.rate)
            halves = users[: len(users) // 2], users[len(users) // 2 :]
            core.call(*halves, options.rate, 2)  # to fill the caches
            return core, halves

        def measure(core, halves):
            before, _ = core.usage()
            calls = core.call(*halves, options.rate, options.seconds)
            time.sleep(2)  # for the last records
            if calls.failed:
                print(f"{calls.failed} calls failed")
            return (core.usage()[0] - before) / calls.completed

        cores = [start(mode, options.port + 40 * n) for n, mode in enumerate(modes)]
        return dict(zip(modes, pool.map(lambda each: measure(*each), cores), strict=True))


def simulate(mode, count):
    """Each call lasts beyond a write, so it is noted as open, and then as closed."""

    @simulated({"bus": {"local_delivery": True}} | SETTINGS[mode])
    async def story(ims):
        alice, bob = await ims.registered("alice", "bob")
        for _ in range(count // 50):
            legs = [(await connect(alice, bob))[0] for _ in range(50)]
            await asyncio.sleep(1)
            for leg in legs:
                await hang_up(leg, bob)
        await asyncio.sleep(2)

    story()


def instructions(modes, _):
    def count(mode, calls):
        valgrind = ["valgrind", "--tool=cachegrind", "--cache-sim=no"]
        ours = [sys.executable, "-m", "tests.bench.records", "--simulate", mode, str(calls)]
        command = [*valgrind, f"--cachegrind-out-file={os.devnull}", *ours]
        environment = os.environ | {"PYTHONHASHSEED": "0"}
        said = subprocess.run(command, check=True, capture_output=True, text=True, env=environment)
        return int(re.search(r"I\s+refs:\s+([\d,]+)", said.stderr)[1].replace(",", ""))

    with ThreadPoolExecutor() as pool:
        runs = {mode: [pool.submit(count, mode, calls) for calls in (50, 150)] for mode in modes}
    return {mode: (more.result() - few.result()) / 100 for mode, (few, more) in runs.items()}


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.bench.records", description=__doc__)
    parser.add_argument("--runs", type=int, default=5)
    parser.add_argument("--users", type=int, default=1000)
    parser.add_argument("--rate", type=int, default=75, help="calls a second")
    parser.add_argument("--seconds", type=int, default=20)
    parser.add_argument("--port", type=int, default=14060, help="and the next 79, on loopback")
    parser.add_argument("--instructions", action="store_true")
    parser.add_argument("--simulate", nargs=2, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.simulate:
        return simulate(options.simulate[0], int(options.simulate[1]))
    measure, unit = (instructions, "instructions") if options.instructions else (cpu_ms, "ms")
    ratios = []
    for run in range(1 if options.instructions else options.runs):
        cost = measure(sorted(SETTINGS, reverse=run % 2), options)
        ratios.append(cost["on"] / cost["off"])
        print(
            f"off {cost['off']:.4g}, on {cost['on']:.4g} {unit} a call: {ratios[-1]:.3f}",
            flush=True,
        )
    ratio = median(ratios)
    return verdict({f"records add at most 5%: {100 * (ratio - 1):.1f}%": ratio <= MOST})


if __name__ == "__main__":
    sys.exit(main())
