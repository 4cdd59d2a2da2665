"""Steady calls and registrations, half of the calls abandoned half way. Is memory flat?

Caches, the log's history and the journal are set small, so that they are full when the warm-up
ends. After the load it waits until the longest timer has run out, and the edge must hold nothing.
"""

import argparse
import asyncio
import itertools
import re
import sys
import tempfile
import time
from collections import Counter, defaultdict
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from pathlib import Path
from statistics import linear_regression

from tests.bench.cores import BUS, LOCAL, rig, running, verdict
from tests.support.ims import connect, hang_up, ring

from reprise.cli.options import Target
from reprise.endpoints.agent import UnexpectedError
from reprise.ops.datadir import DataDir
from reprise.ops.operator import connect as operate
from reprise.runtime.agent.registration import Registration

TIMER_C_S, TIMEOUT_S, SLACK_S = 181, 32, 15
SAMPLE_S = 5
LEEWAY_KIB, LEEWAY = 2048, 0.05  # the larger is what a process may gain after the warm-up
HOLD_S = 1
PHONES, TRAVELLERS = 20, 40  # of each role; of those that come and go
SETTINGS = {
    "journal": {"max_megabytes": 8},
    "log": {"history": 16},
    "limits": {"cache_entries": 200, "queue_delay": 30},  # a busy machine is to refuse nothing
}


class Town:
    """Each way for a call to go is a method, which raises unless the network ends it properly."""

    def __init__(self, core, callers, callees, silent, travellers):
        self._core, self._residents = core, itertools.cycle(callers + callees)
        self._callers, self._callees = itertools.cycle(callers), itertools.cycle(callees)
        self._silent, self._travellers = itertools.cycle(silent), asyncio.Queue()
        for user in travellers:
            self._travellers.put_nowait(user)
        self.tried, self.failed = Counter(), Counter()

    def ways(self):
        abandoned = (
            *(self.cancelled, self.caller_vanishes, self.rings_for_ever, self.callee_is_silent),
            *(self.no_ack, self.no_bye, self.connection_drops),
        )
        return itertools.cycle(way for each in abandoned for way in (self.completed, each))

    async def attempt(self, way):
        self.tried[way.__name__] += 1
        try:
            await way()
        except UnexpectedError as error:
            if not self.failed[way.__name__]:
                print(f"{way.__name__}: {error}", flush=True)
            self.failed[way.__name__] += 1

    def _pair(self):
        return next(self._callers), next(self._callees)

    @asynccontextmanager
    async def _traveller(self, **options):
        """A phone that registers, and in the end is gone without a word."""
        user = await self._travellers.get()
        try:
            async with self._core.phone(user, **options) as phone:
                await phone.register(60)
                yield phone
        finally:
            self._travellers.put_nowait(user)

    async def completed(self):
        outgoing, incoming = await connect(*self._pair())
        await asyncio.sleep(HOLD_S)
        await hang_up(outgoing, incoming.agent)

    async def cancelled(self):
        outgoing, incoming = await ring(*self._pair())
        await outgoing.cancel()
        await incoming.expect("CANCEL")
        await outgoing.expect(487)

    async def caller_vanishes(self):
        async with self._traveller() as caller:
            _, incoming = await ring(caller, next(self._callees))
        await incoming.reply(200)  # which it repeats in vain, and follows with a BYE

    async def rings_for_ever(self):
        outgoing, incoming = await ring(*self._pair())
        await outgoing.expect(408, TIMER_C_S + SLACK_S)
        await incoming.expect("CANCEL")

    async def callee_is_silent(self):
        outgoing = await next(self._callers).invite(next(self._silent))
        if (await outgoing.final(TIMEOUT_S + SLACK_S)).status not in (408, 480):
            raise outgoing.agent.unexpected("408 or 480", outgoing.request.call_id)

    async def no_ack(self):
        outgoing, incoming = await ring(*self._pair())
        await incoming.reply(200)
        await outgoing.expect(200)
        await (await outgoing.expect("BYE", TIMEOUT_S + SLACK_S)).reply(200)

    async def no_bye(self):
        await connect(*self._pair())

    async def connection_drops(self):
        async with self._traveller(transport="tcp") as caller:
            _, incoming = await connect(caller, next(self._callees))
            await caller.disconnect()
        await asyncio.sleep(HOLD_S)
        await (await incoming.send("BYE")).final(TIMEOUT_S + SLACK_S)

    async def registers_again(self):
        await next(self._residents).register()

    async def challenge_unanswered(self):
        phone = next(self._residents)
        other = Registration(phone, phone.registration.credentials)
        if (await other.send(other.request())).status != 401:
            raise phone.unexpected("a challenge", other.call_id)


class Memory:
    """The anonymous resident memory of each process, in KiB. Pages of files are left out."""

    def __init__(self, core, data):
        self._pids = {"up": core.pids["reprise"]} | {
            f"{each.name or '+'.join(each.services)} ({each.pid})": each.pid
            for each in DataDir(data).processes()
        }
        self.samples, self.died = defaultdict(list), set()

    def sample(self, at_s):
        for name, pid in self._pids.items():
            try:
                status = Path(f"/proc/{pid}/status").read_text()
                self.samples[name].append((at_s, int(re.findall(r"RssAnon:\s+(\d+)", status)[0])))
            except (OSError, IndexError):
                self.died.add(name)

    def report(self, warm_up_s):
        """Gives the processes that grow."""
        print(
            "\n| Process | At first, MiB | Warm | At the end | Slope, KiB/min | |\n"
            + "|---" * 6
            + "|"
        )
        growing = []
        for name in sorted(self.samples.keys() - self.died):
            samples = self.samples[name]
            times, sizes = zip(*(each for each in samples if each[0] >= warm_up_s), strict=True)
            slope = linear_regression(times, sizes).slope
            if grows := slope * (times[-1] - times[0]) > max(LEEWAY_KIB, LEEWAY * sizes[0]):
                growing.append(name)
            mib = " | ".join(f"{kib / 1024:.1f}" for kib in (samples[0][1], sizes[0], sizes[-1]))
            print(f"| {name} | {mib} | {60 * slope:+.0f} | {'GROWS' if grows else 'flat'} |")
        return growing


async def figures(operator):
    """What the edge holds, and the exceptions of all processes."""
    edge = None
    async with asyncio.timeout(TIMEOUT_S):
        while edge is None:
            answers = await operator.roll_call(2)
            edge = next((each.counters for each in answers if each.service == "edge"), None)
    errors = {each.pid: each.counters.get("internal_errors", 0) for each in answers}
    return edge["unanswered_requests"], edge["transactions"], sum(errors.values())


async def soak(core, users, data, options):
    memory, seconds = Memory(core, data), 60 * options.minutes

    async def offer(ways, rate):
        for count in range(int(rate * seconds)):
            await asyncio.sleep(began + count / rate - time.monotonic())
            group.create_task(town.attempt(next(ways)))

    async with AsyncExitStack() as held:
        operator = await held.enter_async_context(operate(Target(data=data).access()))
        phones = [await held.enter_async_context(core.phone(user)) for user in users[TRAVELLERS:]]
        for phone in phones:
            await phone.register()
        callers, callees, silent = phones[::3], phones[1::3], phones[2::3]
        for phone in silent:
            phone.layer.takes = lambda *_: False
        town = Town(core, callers, callees, silent, users[:TRAVELLERS])
        registrations = itertools.cycle((town.registers_again, town.challenge_unanswered))

        began, cpu_s = time.monotonic(), time.process_time()
        async with asyncio.TaskGroup() as group:
            group.create_task(offer(town.ways(), options.rate))
            group.create_task(offer(registrations, options.rate / 4))
            for at_s in range(0, int(seconds) + 1, SAMPLE_S):
                await asyncio.sleep(began + at_s - time.monotonic())
                memory.sample(at_s)
                if at_s % 60 == 0:
                    mib = sum(each[-1][1] for each in memory.samples.values()) / 1024
                    requests, transactions, _ = await figures(operator)
                    holds = f"{requests} open requests, {transactions} transactions"
                    print(f"minute {at_s // 60}: {mib:.1f} MiB, {holds}", flush=True)
            share = (time.process_time() - cpu_s) / seconds
            print(f"The phones took {share:.0%} of a core. Waiting for the timers.", flush=True)
        with suppress(TimeoutError):
            async with asyncio.timeout(2 * TIMEOUT_S + SLACK_S):
                while any((await figures(operator))[:2]):
                    await asyncio.sleep(1)
        requests, transactions, errors = await figures(operator)

    growing = memory.report(options.warm_up)
    print(f"\nTried: {dict(town.tried)}\nEnded otherwise than they should: {dict(town.failed)}")
    print(f"Left at the edge: {requests} open requests, {transactions} transactions")
    return {
        "memory is flat": not growing,
        "open requests and transactions return to none": not (requests or transactions),
        "no process dies or meets an exception": not (memory.died or errors),
        "every call and registration ends as it should": not town.failed,
    }


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.bench.soak", description=__doc__)
    parser.add_argument("--minutes", type=float, default=20, help="of load; the timers take 4 more")
    parser.add_argument("--rate", type=float, default=30, help="calls a second")
    parser.add_argument(
        "--warm-up", type=int, default=300, help="seconds that the slope leaves out"
    )
    parser.add_argument("--local", action="store_true", help="with local delivery")
    parser.add_argument("--port", type=int, default=14260, help="and the next 39, on loopback")
    options = parser.parse_args()
    if options.rate <= 0 or 60 * options.minutes < options.warm_up + 3 * SAMPLE_S:
        parser.error(f"--rate must be above 0, and --minutes outlast --warm-up by {3 * SAMPLE_S} s")
    users, kind = rig.users(TRAVELLERS + 3 * PHONES), LOCAL if options.local else BUS
    with (
        tempfile.TemporaryDirectory(prefix="reprise-soak-") as folder,
        running(kind, Path(folder), options.port, users, SETTINGS) as core,
    ):
        return verdict(asyncio.run(soak(core, users, Path(folder) / "data", options)))


if __name__ == "__main__":
    sys.exit(main())
