"""How long a text to all takes to reach each registered handset, while calls go on.

python -m tests.bench.texts [--phones 1000] [--subscribers 100000]

The handsets and the callers run in this process, and so take their share of the cores.
"""

import argparse
import asyncio
import os
import resource
import tempfile
import time
from collections import Counter
from pathlib import Path
from statistics import median

import uvloop
from tests.bench.scale import memory_kib, sheet_of, spent, subscriber
from tests.support.handset import Handset
from tests.support.ims import Account, Ims

from reprise.cli.scratch import ScratchNetwork
from reprise.ops import texts
from reprise.ops.datadir import DataDir
from reprise.ops.operator import connect
from reprise.runtime.ports import claim_port
from reprise_contracts.log.mailing import MAILINGS

PAIRS, CALL_PAUSE_S, QUIET_S = 4, 0.2, 3


async def phones_of(ims, indexes):
    """Each at an address of its own, as the edge limits each source."""
    for n, index in enumerate(indexes):
        number, password = subscriber(index)
        owner = Account({"number": number, "password": password})
        yield await ims.phone(owner, host=f"127.16.{n // 250}.{n % 250 + 1}")


async def keep_calling(caller, callee, calls):
    """Notes each call's final response, and how long that took."""
    while True:
        began, outgoing = time.monotonic(), await caller.invite(callee)
        response = await outgoing.final(None)
        calls.append((response, 1000 * (time.monotonic() - began)))
        if response.is_success:
            await outgoing.ack()
            await (await outgoing.send("BYE")).final(None)
        await asyncio.sleep(CALL_PAUSE_S)


async def keep_answering(phone):
    async for incoming in phone:
        if incoming.request.method != "ACK":
            await incoming.reply(200)


async def keep_reading(phone, read):
    async for incoming in phone:
        read.append((phone.number, time.monotonic()))
        await Handset(phone).take(incoming)


def told(calls):
    good = [ms for response, ms in calls if response.is_success]
    failed = Counter(each.get("warning") or each.status for each, _ in calls if not each.is_success)
    times = f"set up in {median(good):.0f} ms at the median and {max(good):.0f} at most"
    causes = "".join(f"\n  {count} times {cause}" for cause, count in failed.most_common(3))
    return f"{failed.total()} of {len(calls)} failed; {times}{causes}"


def gateways_mib(network):
    return max(memory_kib(pid) for pid in network.pids("ipsmgw")) / 1024


async def measure(network, ims, operator, options):
    step, read, calls = options.subscribers // options.phones, [], []
    handsets = [each async for each in phones_of(ims, range(0, step * options.phones, step))]
    for phone in handsets:
        phone.registration.params["+g.3gpp.smsip"] = None
        await phone.register()
    talkers = await ims.registered(*["talker"] * 2 * PAIRS)
    work = [keep_reading(phone, read) for phone in handsets]
    work += [keep_calling(*talkers[at : at + 2], calls) for at in range(0, 2 * PAIRS, 2)]
    work += map(keep_answering, talkers)
    tasks = [asyncio.create_task(each) for each in work]
    await asyncio.sleep(QUIET_S)
    quiet, before_mib = list(calls), gateways_mib(network)
    calls.clear()

    async with spent(network) as cost, asyncio.timeout(600):
        began, own = time.monotonic(), time.process_time()
        sent = await texts.send(operator, texts.Order("Alarm", ["all"], "Leave the quay now"))
        while len(read) < options.phones:
            await asyncio.sleep(0.05)
        everyone = options.phones + len(talkers)
        while (await texts.status(operator, sent.id, brief=True)).counts.delivered < everyone:
            await asyncio.sleep(1)
    twice = sum(count > 1 for count in Counter(number for number, _ in read).values())
    print(
        f"{options.phones:,} handsets among {options.subscribers:,} subscribers: the first had it "
        f"after {read[0][1] - began:.1f} s, the last after {read[-1][1] - began:.1f} s, "
        f"{twice} twice\n"
        f"CPU meanwhile: the network {cost['ms'] / 1000:.1f} s, of which its busiest process "
        f"{max(cost['each']) / 1000:.1f} s; the phones {time.process_time() - own:.1f} s\n"
        f"Calls before: {told(quiet)}\nCalls meanwhile: {told(calls)}"
    )
    if options.to_the_end:
        calls.clear()
        while not (await operator.log.load(MAILINGS, sent.id)).state.is_posted:
            await asyncio.sleep(1)
        print(f"In every queue after {time.monotonic() - began:.0f} s. Calls: {told(calls)}")
    print(f"The gateway's process: {before_mib:.0f} MiB before, {gateways_mib(network):.0f} after")
    for task in tasks:
        if not task.cancel():
            task.result()  # a phone that has stopped would make the figures mean nothing


async def main(options):
    most_files = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    options.subscribers = max(options.subscribers, options.phones)
    with tempfile.TemporaryDirectory() as folder, claim_port() as port:
        settings = {"listen": {"sip": f"127.0.0.1:{port}"}}
        settings |= {"sms": {"rate": options.rate}} if options.rate else {}
        sheet = sheet_of(range(options.subscribers))
        async with (
            ScratchNetwork(Path(folder), settings, sheet) as network,
            Ims(network) as ims,
            connect(DataDir(network.data).bus()) as operator,
        ):
            await measure(network, ims, operator, options)
    print(f"{os.cpu_count()} cores, load average {os.getloadavg()[0]:.1f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--phones", type=int, default=1000)
    parser.add_argument("--subscribers", type=int, default=0, help="counting the phones")
    parser.add_argument("--rate", type=int, help="sms.rate")
    parser.add_argument("--to-the-end", action="store_true", help="until the absent have it queued")
    uvloop.run(main(parser.parse_args()))
