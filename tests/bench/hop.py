"""The CPU that one hop costs a busy worker: through the engine, and through bare nats-py.

python -m tests.bench.hop
"""

import asyncio
import tempfile
import time
from pathlib import Path

import msgspec
import uvloop
from tests.support.nats import hosted, nats

from reprise.runtime.base.clock import now
from reprise.runtime.bus.connection import flush
from reprise.runtime.decisions import Forward
from reprise.runtime.engine import Function
from reprise_contracts.bus import subjects
from reprise_contracts.bus.envelope import Envelope, Party
from reprise_contracts.sip.flow import Flow
from reprise_contracts.sip.message import Request

IN_FLIGHT, HOPS = 50, 20_000


class Count:
    def __init__(self):
        self.left, self.done = HOPS, asyncio.Event()

    def more(self):
        self.left -= 1
        if self.left <= 0:
            self.done.set()
        return self.left > 0


class Loop(Function):
    service = "loop"
    count = None

    async def on_request(self, hop):
        del hop.envelope.trail[4:]
        return Forward("loop" if self.count.more() else "end", "again")


def envelope():
    request = Request("INVITE", "sip:+447700900002@ims.example.net", body=bytes(300))
    for serial in range(14):
        request.add(f"Header-{serial}", "x" * 50)
    return Envelope(
        id="1",
        edge="edge",
        round=1,
        attempt=1,
        deadline=now() + 60_000,
        traceparent="0" * 55,
        request=request,
        source=Party(Flow("edge", "udp", "127.0.0.1", 5060)),
        address="",
    )


async def measure(bus, subject, count):
    started = time.process_time()
    for _ in range(IN_FLIGHT):
        bus.send(subject, envelope())
    await count.done.wait()
    return (time.process_time() - started) / HOPS * 1e6


async def main():
    with tempfile.TemporaryDirectory() as folder:
        async with nats(Path(folder) / "data") as access, hosted(access, Loop) as runtime:
            bus, count, decoder = runtime.bus, Count(), msgspec.msgpack.Decoder(Envelope)

            async def bare(message):
                if count.more():
                    await bus.client.publish(
                        "bare", msgspec.msgpack.encode(decoder.decode(message.data))
                    )

            await bus.client.subscribe("bare", cb=bare)
            await flush(bus.client)
            Loop.count = Count()
            floor = await measure(bus, "bare", count)
            engine = await measure(bus, subjects.function("loop"), Loop.count)
    print(
        f"nats-py and msgspec: {floor:.0f} µs; engine: {engine:.0f} µs; ratio {engine / floor:.1f}"
    )


if __name__ == "__main__":
    uvloop.run(main())
