"""What FastStream does for a process: it consumes wake-ups, and answers the roll call."""

import asyncio
from collections.abc import Awaitable, Callable, Mapping
from contextlib import suppress
from functools import partial
from typing import Any, TypeAlias

from faststream import AckPolicy
from faststream.nats import JStream, NatsBroker, NatsMessage
from nats.aio.client import Client
from nats.errors import Error as NatsError
from nats.js.api import ConsumerConfig

from reprise.runtime.bus.connection import flush
from reprise_contracts.bus import subjects

ACK_WAIT_S = 5
# Of a body, its headers and the count of its deliveries. It gives the seconds until the next, or 0.
OnWake: TypeAlias = Callable[[bytes, Mapping[str, str], int], Awaitable[float]]


def consume(broker: NatsBroker, kind: str, handle: OnWake) -> None:
    async def raw(message: Any) -> bytes:
        return bytes(message.body)

    @broker.subscriber(
        subjects.wake_due(kind),
        queue=kind,  # which is also the name of a durable consumer
        stream=JStream(subjects.WAKE_STREAM, declare=False),
        config=ConsumerConfig(ack_wait=ACK_WAIT_S, max_ack_pending=256),
        ack_policy=AckPolicy.MANUAL,
        max_workers=16,
        no_reply=True,
        decoder=raw,
    )
    async def on_wake(body: bytes, message: NatsMessage) -> None:
        deliveries = message.raw_message.metadata.num_delivered
        again_s = await handle(body, message.headers, deliveries)
        await (message.nack(delay=again_s) if again_s else message.ack())


def answer_roll_call(broker: NatsBroker, answer: Callable[[str, bytes], None]) -> None:
    """`answer` gets the subject to reply to, and the body."""

    @broker.subscriber(subjects.ROLL_CALL, no_reply=True)
    async def on_roll_call(message: NatsMessage) -> None:
        answer(message.reply_to, message.raw_message.data)


async def start(broker: NatsBroker, client: Client) -> None:
    # Not `broker.start`: after a failure it starts them all again, and one that was already
    # running then puts its messages into a new queue, which nothing reads.
    for subscriber in broker.subscribers:
        await _until_done(subscriber.start)
    await _until_done(partial(flush, client))


async def stop(broker: NatsBroker, timeout_s: float) -> None:
    with suppress(NatsError, TimeoutError):
        async with asyncio.timeout(timeout_s):
            await broker.stop()


async def _until_done(work: Callable[[], Awaitable[None]]) -> None:
    while True:
        with suppress(NatsError, TimeoutError):  # as during an election
            return await work()
        await asyncio.sleep(0.2)
