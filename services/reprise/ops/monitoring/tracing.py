"""Exporting the journal as traces, by OTLP. It happens after the fact, so no call pays for it.

The exporters share one durable consumer, and acknowledge a batch once the collector has it. So the
journal is also the queue: nothing piles up in memory while the collector is away.
"""

import asyncio
import logging
import os
from collections.abc import Mapping
from contextlib import suppress
from datetime import UTC, datetime

import msgspec
from nats.aio.msg import Msg
from nats.errors import Error as NatsError
from nats.js.api import ConsumerConfig, DeliverPolicy

from reprise.runtime.base.cache import Cache
from reprise.runtime.base.clock import now
from reprise.runtime.base.diagnostics import Notices
from reprise.runtime.service import Runtime
from reprise_contracts.bus import subjects
from reprise_contracts.journal import Transaction, trace_id
from reprise_contracts.time import Millis

logger = logging.getLogger(__name__)

CONSUMER = "traces"
_TOO_OLD: Millis = 600_000
_LONGEST_PAUSE_S = 15


class _Transactions(msgspec.Struct):
    """A batch, less the packets that are most of it."""

    transactions: list[Transaction]


_DECODER = msgspec.msgpack.Decoder(_Transactions)


def is_wanted(environment: Mapping[str, str]) -> bool:
    def setting(name: str) -> str:
        general = environment.get(f"OTEL_EXPORTER_OTLP_{name}", "")
        return (environment.get(f"OTEL_EXPORTER_OTLP_TRACES_{name}") or general).strip()

    exporters = (environment.get("OTEL_TRACES_EXPORTER") or "otlp").lower()
    disabled = environment.get("OTEL_SDK_DISABLED", "").strip().lower() == "true"
    if disabled or not setting("ENDPOINT") or "otlp" not in map(str.strip, exporters.split(",")):
        return False
    if setting("PROTOCOL") not in ("", "http/protobuf"):
        logger.warning("no traces are exported: the OTLP protocol must be http/protobuf")
        return False
    return True


async def export_for_ever(runtime: Runtime) -> None:
    """Returns at once unless the standard variables name an OTLP endpoint."""
    if not is_wanted(os.environ):
        return
    if not runtime.settings.journal.max_megabytes:
        logger.warning("no traces are exported: they are made from the journal, which is off")
        return
    since = datetime.now(UTC)
    try:
        exporter = await asyncio.to_thread(Exporter)
    except Exception as error:  # whose text may quote a header's secret
        logger.error("no traces are exported: check the OTEL_ variables (%s)", type(error).__name__)
        return
    try:
        await _Follower(runtime, exporter).follow(since)
    finally:
        exporter.close()


class Exporter:
    """Its work is for a thread. The SDK is slow to import, so only this imports it."""

    def __init__(self) -> None:
        from opentelemetry.exporter.otlp.proto.http.trace_exporter import OTLPSpanExporter
        from opentelemetry.sdk.trace import TracerProvider

        # It would log each attempt.
        logging.getLogger("opentelemetry.exporter").setLevel(logging.CRITICAL)
        self._otlp = OTLPSpanExporter()
        self._sampler = TracerProvider(shutdown_on_exit=False).sampler
        self._emergencies: Cache[str, bool] = Cache(10_000)

    def export(self, transactions: list[Transaction]) -> bool | None:
        """Whether the collector took them. None if there was nothing to send."""
        from opentelemetry.sdk.trace.export import SpanExportResult

        from reprise.ops.monitoring.spans import is_of_emergency, spans_of

        for each in filter(is_of_emergency, transactions):
            self._emergencies.put(trace_id(each.call_id), True)
        spans = [span for each in filter(self._is_sampled, transactions) for span in spans_of(each)]
        return self._otlp.export(spans) is SpanExportResult.SUCCESS if spans else None

    def _is_sampled(self, transaction: Transaction) -> bool:
        """The samplers go by the trace id, so a call is exported whole or not at all."""
        if self._emergencies.get(trace := trace_id(transaction.call_id)):
            return True
        verdict = self._sampler.should_sample(None, int(trace, 16), transaction.method)
        return bool(verdict.decision.is_sampled())  # type: ignore[no-untyped-call]

    def close(self) -> None:
        self._otlp.shutdown()  # type: ignore[no-untyped-call]


class _Follower:
    def __init__(self, runtime: Runtime, exporter: Exporter) -> None:
        self._bus, self._exporter, self._notices = runtime.bus, exporter, Notices(logger)
        self._pause_s = 0.0  # while the collector fails
        for outcome in ("exported", "failed", "dropped"):
            self._bus.counters[f"trace_batches {outcome}"] = 0

    async def follow(self, since: datetime) -> None:
        config = ConsumerConfig(
            deliver_policy=DeliverPolicy.BY_START_TIME,
            opt_start_time=since,
            ack_wait=60,
            inactive_threshold=3600,  # after which the server forgets that traces were wanted
        )
        while True:
            with suppress(NatsError, TimeoutError):  # no journal yet, or no bus just now
                batches = await self._bus.client.jetstream(
                    prefix=self._bus.wire.jetstream
                ).pull_subscribe(f"{subjects.JOURNAL}.>", CONSUMER, subjects.JOURNAL_STREAM, config)
                try:
                    while True:
                        try:
                            (message,) = await batches.fetch(1, timeout=5)
                        except TimeoutError:
                            await batches.consumer_info()  # raises if the consumer has gone
                        else:
                            await self._handle(message)
                finally:
                    await batches.unsubscribe()
            await asyncio.sleep(0.5)

    async def _handle(self, message: Msg) -> None:
        outcome = await self._export(message)
        self._bus.counters[f"trace_batches {outcome}"] += 1
        if outcome != "failed":
            await message.ack()
            return
        if not self._pause_s:
            self._notices.log(logging.WARNING, "away", "the OTLP endpoint does not take traces")
        self._pause_s = min(2 * self._pause_s or 0.25, _LONGEST_PAUSE_S)
        await message.nak(delay=2 * self._pause_s)  # so one that is refused holds up no other
        await asyncio.sleep(self._pause_s)

    async def _export(self, message: Msg) -> str:
        if now() - 1000 * message.metadata.timestamp.timestamp() > _TOO_OLD:
            return "dropped"
        try:
            transactions = _DECODER.decode(message.data).transactions
            sent = await asyncio.to_thread(self._exporter.export, transactions)
        except Exception as error:
            cause = f"a batch of the journal could not be made into spans: {type(error).__name__}"
            self._notices.log(logging.ERROR, "poison", cause)
            return "dropped"
        if sent is False:
            return "failed"
        if sent and self._pause_s:
            self._pause_s = 0
            self._notices.log(logging.INFO, "back", "the OTLP endpoint takes traces again")
        return "exported"
