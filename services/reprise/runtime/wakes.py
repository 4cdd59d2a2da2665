"""Deadlines in the log. JetStream delivers each, when it is due, to any one worker of its owner."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from typing import Any

import msgspec
from faststream import AckPolicy
from faststream.nats import JStream, NatsBroker, NatsMessage
from nats.js.api import ConsumerConfig

from reprise.runtime.alarms import WAKE_AFTER, WAKE_MANY
from reprise.runtime.clock import now
from reprise.runtime.errors import will_pass
from reprise.runtime.log import Log
from reprise_contracts.bus import subjects
from reprise_contracts.log.aggregate import Aggregate
from reprise_contracts.time import Millis

logger = logging.getLogger(__name__)

_MOST_FAILURES = 5
_MOST_WAITS = 25  # of a fifth of a second, for an append that may never come


def consume_wakes(
    broker: NatsBroker,
    log: Log,
    aggregate: Aggregate[Any, Any],
    handle: Callable[[str], Awaitable[None]],
) -> None:
    async def raw(message: Any) -> bytes:
        return bytes(message.body)

    async def wake(key: str, woken_at: Millis) -> None:
        await handle(key)
        state = (await log.load(aggregate, key)).state
        if aggregate.due_at and (at := aggregate.due_at(state)) > woken_at:
            await log.wake(aggregate, key, at)

    @broker.subscriber(
        subjects.wake_due(aggregate.kind),
        queue=aggregate.kind,  # which is also the name of a durable consumer
        stream=JStream(subjects.WAKE_STREAM, declare=False),
        config=ConsumerConfig(ack_wait=5, max_ack_pending=256),
        ack_policy=AckPolicy.MANUAL,
        max_workers=16,
        no_reply=True,
        decoder=raw,
    )
    async def on_wake(body: bytes, message: NatsMessage) -> None:
        woken_at, deliveries = now(), message.raw_message.metadata.num_delivered
        try:
            many, after = WAKE_MANY in message.headers, int(message.headers.get(WAKE_AFTER, -1))
            keys = msgspec.json.decode(body, type=list[str]) if many else [body.decode()]
            early = after >= 0 and (await log.load(aggregate, keys[0])).version == after
            if early and deliveries <= _MOST_WAITS:
                await message.nack(delay=0.2)  # it has overtaken the append that set it
                return
            # Each is seen to its end, whatever becomes of the others.
            ends = await asyncio.gather(*(wake(k, woken_at) for k in keys), return_exceptions=True)
            if errors := [end for end in ends if end]:  # a poison key must not doom one that waits
                raise max(errors, key=will_pass)
        except Exception as error:
            if not will_pass(error):
                logger.exception("a wake-up for a %s failed", aggregate.kind)
            poison = not will_pass(error) and deliveries >= _MOST_FAILURES
            await (message.reject() if poison else message.nack(delay=1))
        else:
            await message.ack()
