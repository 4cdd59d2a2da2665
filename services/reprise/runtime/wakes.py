"""Deadlines in the log. JetStream delivers each, when it is due, to any one worker of its owner."""

import logging
from collections.abc import Awaitable, Callable
from typing import Any

from faststream import AckPolicy
from faststream.nats import JStream, NatsBroker, NatsMessage
from nats.js.api import ConsumerConfig

from reprise.runtime.clock import now
from reprise.runtime.errors import UnavailableError
from reprise.runtime.log import WAKE_AFTER, Log
from reprise_contracts.bus import subjects
from reprise_contracts.log.aggregate import Aggregate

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

    @broker.subscriber(
        subjects.wake_due(aggregate.kind),
        queue=aggregate.kind,  # which is also the name of a durable consumer
        stream=JStream(subjects.WAKE_STREAM, declare=False),
        config=ConsumerConfig(ack_wait=5, max_ack_pending=256),
        ack_policy=AckPolicy.MANUAL,
        max_workers=32,
        no_reply=True,
        decoder=raw,
    )
    async def on_wake(body: bytes, message: NatsMessage) -> None:
        woken_at, deliveries = now(), message.raw_message.metadata.num_delivered
        try:
            key, after = body.decode(), int(message.headers.get(WAKE_AFTER, -1))
            if (await log.load(aggregate, key)).version == after and deliveries <= _MOST_WAITS:
                await message.nack(delay=0.2)  # it has overtaken the append that set it
                return
            await handle(key)
            state = (await log.load(aggregate, key)).state
            if aggregate.due_at and (at := aggregate.due_at(state)) > woken_at:
                await log.wake(aggregate, key, at)
        except UnavailableError:
            await message.nack(delay=1)
        except Exception:
            logger.exception("a wake-up for a %s failed", aggregate.kind)
            poison = deliveries >= _MOST_FAILURES
            await (message.reject() if poison else message.nack(delay=1))
        else:
            await message.ack()
