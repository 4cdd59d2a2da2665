"""The peak memory of exporting, backing up and restoring a month of call records.

python -m tests.bench.export [FEW] [MANY]
"""

import asyncio
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from tests.support.call_history import made_up, store

from reprise.cli.scratch import ScratchNetwork
from reprise.runtime.base.clock import now

MONTH = 30 * 86_400_000
# The command's own peak in kB. `ru_maxrss` would be its parent's, or that of a server it starts.
MEASURE = """\
import atexit, sys
from reprise.cli.main import main
peak = lambda: open("/proc/self/status").read().split("VmHWM:")[1].split()[0]
atexit.register(lambda: print(peak(), file=sys.stderr))
main()
"""


def run(output, *arguments):
    """The peak in MiB, and seconds."""
    began = time.perf_counter()
    with output.open("wb") as file:
        command = [sys.executable, "-c", MEASURE, *map(os.fspath, arguments)]
        done = subprocess.run(command, stdout=file, stderr=subprocess.PIPE, check=True)
    return int(done.stderr.split()[-1]) / 1024, time.perf_counter() - began


async def measure(folder, count):
    output, found = folder / "output", {}
    async with ScratchNetwork(folder / "network") as network:
        await store(network, made_up(count, now() - MONTH, MONTH // count))
        for name, arguments, other_lines in (
            ("calls --csv", ("calls", "--csv"), 1),
            ("calls --json", ("calls", "--json"), 2),
            ("backup", ("backup", folder / "backup"), None),
        ):
            found[name] = await asyncio.to_thread(run, output, *arguments, "--data", network.data)
            with output.open("rb") as lines:
                assert other_lines is None or sum(1 for _ in lines) == count + other_lines
    key = ("--key-file", network.data / "master.key")
    found["restore"] = run(
        output, "restore", folder / "backup", "--data", folder / "new", *key, "--json"
    )
    assert json.loads(output.read_text())["calls"] == count
    return found


async def main(few=100_000, many=1_000_000):
    results = []
    for count in int(few), int(many):
        with tempfile.TemporaryDirectory() as folder:
            results.append(await measure(Path(folder), count))
    for name, (small, _) in results[0].items():
        large, seconds = results[1][name]
        print(
            f"{name:13} {small:4.0f} MiB for {int(few):,}, {large:4.0f} MiB for {int(many):,}: "
            f"{large / small:.2f} times; {int(many) / seconds:,.0f} records/s"
        )


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
