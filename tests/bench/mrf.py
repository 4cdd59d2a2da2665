"""How many participants one MRF worker, and so one core, carries, and the delay that it adds.

python -m tests.bench.mrf [--codec PCMU] [--participants 100] [--rooms 1] [--seconds 20]

Registered phones dial a room of a real network, and all send and receive 50 packets a second.
The phones run in this process, and want a core of their own. The delay is from a packet's leaving
one phone to its sound's reaching another; on AMR it includes the sender's own look-ahead.
A number is carried if each phone gets 99.5% of its packets, and 95% of delays are under 60 ms.
"""

import argparse
import asyncio
import os
import resource
import sys
import tempfile
import time
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path
from statistics import median

import uvloop
from tests.bench.cores import verdict
from tests.bench.scale import memory_kib, sheet_of, subscriber
from tests.bench.talkers import Load, Outcome, Talker
from tests.support.ims import Account, Ims

from reprise.cli.scratch import ScratchNetwork
from reprise.media.codecs import available, shortfall
from reprise.media.negotiation import sdp_in

AIMS = {"PCMU": 100, "AMR-WB": 25}
MOST_DELAY_MS, LEAST_RECEIVED, LEAST_TIMELY = 60, 0.995, 0.95
MOST, FIRST_ROOM = 1000, 8000
SETTLING_S = 8  # for the room's greetings to end, and the jitter buffers to shed what those cost
FULL = 0.85  # of a core, at which the search for the most begins


@dataclass
class Trial:
    count: int
    core: float  # the part of one that the worker used
    outcome: Outcome

    @property
    def carried(self):
        """Nearly every packet came, and every beep, nearly always in time."""
        outcome = self.outcome
        timely = sum(delay_ms < MOST_DELAY_MS for delay_ms in outcome.delays_ms) / outcome.beeps
        whole = outcome.least_received >= LEAST_RECEIVED and len(outcome.delays_ms) == outcome.beeps
        return whole and timely >= LEAST_TIMELY


class Bench:
    def __init__(self, ims, options):
        self._ims, self._options, self._phones = ims, options, []
        (self._pid,) = ims.network.pids("mrf")

    async def _phone(self, index):
        """Each at an address of its own, as the edge limits each source."""
        if index == len(self._phones):
            owner = Account(dict(zip(("number", "password"), subscriber(index), strict=True)))
            host = f"127.16.{index // 250}.{index % 250 + 1}"
            self._phones.append(phone := await self._ims.phone(owner, host=host))
            await phone.register()
        return self._phones[index]

    async def trial(self, codec, count):
        rooms, calls, talkers, marks = self._options.rooms, [], [], []
        with ExitStack() as held:
            for index in range(count):
                phone = await self._phone(index)
                talkers.append(talker := held.enter_context(closing(Talker(phone.host, codec))))
                room = f"sip:{FIRST_ROOM + index % rooms}@{self._ims.domain}"
                calls.append(call := await phone.invite(room, body=talker.negotiation.offer()))
                talker.negotiation.settle(sdp_in(await call.expect(200)))
                await call.ack()

            def mark():
                running_ns = Path(f"/proc/{self._pid}/schedstat").read_text().split()[0]
                marks.append((time.monotonic(), int(running_ns) / 1e9, time.process_time()))

            load = Load(talkers, talkers[rooms::rooms])
            stretches = SETTLING_S, self._options.seconds
            _, outcome = await asyncio.to_thread(load.run, *stretches, between=mark)
            for call in calls:
                await (await call.send("BYE")).expect(200)
        elapsed, worker, own = (after - before for before, after in zip(*marks, strict=True))
        trial, delays_ms = Trial(count, worker / elapsed, outcome), outcome.delays_ms or [0]
        print(
            f"{count:4} on {codec}: {'carried' if trial.carried else 'NOT CARRIED'} with "
            f"{trial.core:.0%} of a core and {memory_kib(self._pid) / 1024:.0f} MiB; delay "
            f"{median(delays_ms):.0f} ms at the median and {max(delays_ms):.0f} at most; "
            f"{len(outcome.delays_ms)} of {outcome.beeps} beeps; the worst served got "
            f"{outcome.least_received:.1%} of its packets. The phones took {own / elapsed:.0%} "
            f"of a core, and were {outcome.behind_ms:.0f} ms late at most.",
            flush=True,
        )
        return trial

    async def most(self, codec, known):
        """Aim at a full core while trials hold, and step down from the first that does not."""
        best, count = known.count * known.carried, known.count
        trial = known
        while trial.carried and (count := min(int(best * FULL / trial.core), MOST)) > best * 1.05:
            trial = await self.trial(codec, count)
            best = count if trial.carried else best
        fewest = max(best, 2 * self._options.rooms)
        while not trial.carried and (count := int(count * 0.85)) > fewest:
            trial = await self.trial(codec, count)
            best = count if trial.carried else best
        return best


async def main(options):
    most_files = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    settings = {
        "mrf": {"max_calls": MOST, "first_port": 24000, "last_port": 27999},
        "conference": {"max_participants": MOST, "max_conferences": options.rooms},
        "room": [{"number": str(FIRST_ROOM + n)} for n in range(options.rooms)],
    }
    promises = {}
    with tempfile.TemporaryDirectory() as folder:
        async with (
            ScratchNetwork(Path(folder), settings, sheet_of(range(MOST))) as network,
            Ims(network) as ims,
        ):
            bench = Bench(ims, options)
            for codec in options.codec or AIMS:
                count = options.participants or AIMS.get(codec, min(AIMS.values()))
                trial = await bench.trial(codec, count)
                promises[f"{count} on {codec}, with under {MOST_DELAY_MS} ms added"] = trial.carried
                if not options.participants:
                    print(f"One core carries {await bench.most(codec, trial)} on {codec}.")
    print(f"{os.cpu_count()} cores, load average {os.getloadavg()[0]:.1f}")
    return verdict(promises)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--codec", action="append", choices=available(), help="may be repeated")
    parser.add_argument("--participants", type=int, help="try so many, and seek no further")
    parser.add_argument("--rooms", type=int, default=1, help="among which they are shared")
    parser.add_argument("--seconds", type=int, default=20, help="of each trial")
    given = parser.parse_args()
    if not given.codec and not set(AIMS) <= set(available()):
        sys.exit(shortfall())
    if not 2 * given.rooms <= (given.participants or min(AIMS.values())) <= MOST:
        parser.error(f"each room needs two participants, and there may be {MOST} in all")
    sys.exit(uvloop.run(main(given)))
