"""What records add to a call's CPU: the same calls with records on and off, in one run.

It counts all processes, nats-server too. With `--instructions` it counts those of simulated calls
under valgrind instead, which a busy machine does not change. They include the simulated phones'.
"""

import argparse
import asyncio
import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

from tests.bench.cores import LOCAL, rig, running, verdict
from tests.simulation.stories import simulated
from tests.support.ims import connect, hang_up

SETTINGS = {"off": {"records": {"max_megabytes": 0}}, "on": {}}
MOST = 1.05


def cpu_ms(mode, options):
    """With local delivery, where a call costs least and so records weigh most."""
    users = rig.users(options.users)
    with (
        tempfile.TemporaryDirectory(prefix="reprise-bench-") as folder,
        running(LOCAL, Path(folder), options.port, users, SETTINGS[mode]) as core,
    ):
        users = core.register(users, options.rate)
        halves = users[: len(users) // 2], users[len(users) // 2 :]
        core.call(*halves, options.rate, 2)  # to fill the caches
        before, _ = core.usage()
        calls = core.call(*halves, options.rate, options.seconds)
        time.sleep(2)  # for the last records
        if calls.failed:
            print(f"{mode}: {calls.failed} calls failed")
        return (core.usage()[0] - before) / calls.completed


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


def instructions(mode, _):
    def count(calls):
        valgrind = ["valgrind", "--tool=cachegrind", "--cache-sim=no"]
        ours = [sys.executable, "-m", "tests.bench.records", "--simulate", mode, str(calls)]
        command = [*valgrind, f"--cachegrind-out-file={os.devnull}", *ours]
        environment = os.environ | {"PYTHONHASHSEED": "0"}
        said = subprocess.run(command, check=True, capture_output=True, text=True, env=environment)
        return int(re.search(r"I\s+refs:\s+([\d,]+)", said.stderr)[1].replace(",", ""))

    return (count(150) - count(50)) / 100


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.bench.records", description=__doc__)
    parser.add_argument("--runs", type=int, default=5)
    parser.add_argument("--users", type=int, default=1000)
    parser.add_argument("--rate", type=int, default=150, help="calls a second")
    parser.add_argument("--seconds", type=int, default=20)
    parser.add_argument("--port", type=int, default=14060, help="and the next 39, on loopback")
    parser.add_argument("--instructions", action="store_true")
    parser.add_argument("--simulate", nargs=2, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.simulate:
        return simulate(options.simulate[0], int(options.simulate[1]))
    measure, unit = (instructions, "instructions") if options.instructions else (cpu_ms, "ms")
    ratios = []
    for run in range(1 if options.instructions else options.runs):
        cost = {mode: measure(mode, options) for mode in sorted(SETTINGS, reverse=run % 2)}
        ratios.append(cost["on"] / cost["off"])
        print(
            f"off {cost['off']:.4g}, on {cost['on']:.4g} {unit} a call: {ratios[-1]:.3f}",
            flush=True,
        )
    ratio = median(ratios)
    return verdict({f"records add at most 5%: {100 * (ratio - 1):.1f}%": ratio <= MOST})


if __name__ == "__main__":
    sys.exit(main())
