"""Speech through two sessions under loss and jitter, and the CPU that a session costs.

python -m tests.bench.speech [--seeds 20] [--sessions 100] [--seconds 5]

The first table is from the simulator, and so is the same on any machine. It needs espeak-ng.
"""

import argparse
import asyncio
import shutil
import sys
import time
from contextlib import ExitStack, closing
from statistics import mean

import uvloop
from tests.support.rtp_lab import carry, far_end, speech

from reprise.media.codecs import available
from reprise.media.codecs.formats import SPEECH
from reprise.media.ports import Ports
from reprise.media.session import Session
from reprise.media.ticker import ticker

HOST = "127.0.0.1"
NETWORKS = (0, 0), (0.05, 40), (0.10, 80)  # loss, and jitter in ms


def quality(espeak, seeds):
    print("codec   loss  jitter  likeness (worst)  holes  longest   late  buffer (worst)")
    for format in map(SPEECH.get, available()):
        for loss, jitter_ms in NETWORKS:
            frames = speech(espeak, format.rate)
            runs = [
                carry(frames, format, loss=loss, jitter_ms=jitter_ms, seed=seed)
                for seed in range(seeds)
            ]
            likeness, holes, longest, delay, counters = zip(*runs, strict=True)
            late = mean(each.late / each.received for each in counters)
            print(
                f"{format.name:7}{loss:5.0%}{jitter_ms:5} ms{mean(likeness):10.3f}"
                f" ({min(likeness):.3f}){mean(holes):7.1%}{max(longest):6} ms{late:7.1%}"
                f"{mean(delay):5.0f} ms ({max(delay):.0f} ms)"
            )


async def cost(format, frames, count, seconds):
    """Each session reads and writes at every tick, over loopback."""
    with ExitStack() as held:
        sessions = [held.enter_context(closing(Session(Ports(HOST)))) for _ in range(count)]
        for session, other in zip(sessions, reversed(sessions), strict=True):
            session.direct(far_end(HOST, other.port, format))

        def serve():
            frame = frames[ticker().count % len(frames)]
            for session in sessions:
                session.read(format.rate)
                session.write(frame, format.rate)

        held.callback(ticker().every(serve))
        began = time.process_time()
        await asyncio.sleep(seconds)
        spent = time.process_time() - began
        each_us = spent / sum(session.counters.sent for session in sessions) * 1e6
        print(
            f"{format.name:7}{each_us:5.0f} µs a frame, both ways; {count} sessions took"
            f" {spent / seconds:.0%} of a core, and {ticker().skipped} ticks were skipped"
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=20, help="0 leaves the first table out")
    parser.add_argument("--sessions", type=int, default=100, help="a quarter as many for AMR")
    parser.add_argument("--seconds", type=float, default=5)
    options = parser.parse_args()
    espeak = shutil.which("espeak-ng") or sys.exit("this needs espeak-ng on PATH")
    if options.seeds:
        quality(espeak, options.seeds)
    for format in map(SPEECH.get, available()):
        count = max(2, options.sessions // (4 if format.name.startswith("AMR") else 1))
        uvloop.run(cost(format, speech(espeak, format.rate), count, options.seconds))


if __name__ == "__main__":
    main()
