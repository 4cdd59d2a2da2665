"""A journalled transaction as OpenTelemetry spans, with the times at which things happened.

Every id is derived, so all exporters agree on them, and with the logs.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache

from opentelemetry.sdk.resources import Resource
from opentelemetry.sdk.trace import Event, ReadableSpan
from opentelemetry.sdk.util.instrumentation import InstrumentationScope
from opentelemetry.trace import SpanContext, SpanKind, Status, StatusCode, TraceFlags

from reprise.ims.outcomes import OUR_FAULTS, Result, last_word, result_of
from reprise_contracts.bus.envelope import Step
from reprise_contracts.journal import Transaction, trace_id
from reprise_contracts.sealing import short_hash
from reprise_contracts.time import Millis

_SCOPE = InstrumentationScope("reprise")
_NANOS = 1_000_000  # in a millisecond
_LONGEST = 512
_PASSWORD = re.compile(r"(?i)(sips?:[^:@<>\s]*+):[^@<>\s]*+@")
_CX = {"ask UAR", "ask LIR", "ask MAR", "ask SAR"}
# Back ends index the names of spans, so a sender must not be able to invent them.
_METHODS = {"INVITE", "BYE", "CANCEL", "REGISTER", "MESSAGE", "OPTIONS", "SUBSCRIBE", "NOTIFY"}
_METHODS |= {"PRACK", "UPDATE", "INFO", "REFER", "PUBLISH"}

_Attributes = Mapping[str, str | int | bool]


def is_of_emergency(transaction: Transaction) -> bool:
    """A later request of such a call is known by its PSAP, or by the function that anchors it."""
    return bool(
        transaction.emergency
        or transaction.source.psap
        or (transaction.responder and transaction.responder.psap)
        or any(step.function in ("ecscf", "eatf") for step in transaction.trail)
    )


def spans_of(transaction: Transaction) -> list[ReadableSpan]:
    return list(_Spans(transaction))


class _Spans:
    def __init__(self, transaction: Transaction) -> None:
        self._transaction, self._serial = transaction, 0
        self._trace = int(trace_id(transaction.call_id), 16)
        self._root = self._context(transaction.id[:16])  # as in the envelope's traceparent
        self._method = transaction.method if transaction.method in _METHODS else "OTHER"

    def __iter__(self) -> Iterator[ReadableSpan]:
        yield self._whole()
        # A visit is noted when it ends, after all that happened in it.
        before: list[Step] = []
        for step in self._transaction.trail:
            if step.began_at and not step.decision.startswith("ask "):
                yield from self._visit(step, [each for each in before if each.at >= step.began_at])
                yield from self._alone([each for each in before if each.at < step.began_at])
                before = []
            else:
                before.append(step)
        yield from self._alone(before)

    def _whole(self) -> ReadableSpan:
        it = self._transaction
        result, step = result_of(it), last_word(it)
        attributes: _Attributes = {
            "sip.call_id": it.call_id,
            "sip.method": it.method,
            "sip.cseq": it.cseq,
            "sip.from": it.sender,
            "sip.request_uri": it.target,
            "sip.status_code": it.status,
            "network.transport": it.source.flow.transport,
            "network.peer.address": it.source.flow.host,
            "reprise.outcome": result.value,
            "reprise.why": step.why if step else "",
            "reprise.emergency": is_of_emergency(it),
            "reprise.emergency.service": it.emergency,
            "reprise.psap": it.responder.psap if it.responder else "",
        }
        wrong = result in (Result.FAILED, Result.REFUSED, Result.UNREACHABLE) or (
            it.emergency and result not in (Result.SUCCEEDED, Result.CANCELLED)
        )
        return self._span(
            it.edge,
            self._method,
            SpanKind.CLIENT if it.own else SpanKind.SERVER,
            (self._root, None),
            (it.began_at, it.ended_at),
            attributes,
            error=f"{it.status} {step.detail if step else result}" if wrong else "",
            events=[Event("ringing", timestamp=it.rang_at * _NANOS)] if it.rang_at else [],
        )

    def _visit(self, step: Step, during: list[Step]) -> Iterator[ReadableSpan]:
        visit, events, asked_at = self._next(), [], step.began_at
        for each in during:
            if each.decision in _CX:
                yield from self._exchange(each, visit, step.function, "hss", each.began_at)
            elif each.decision == "answer":
                yield from self._exchange(each, visit, step.function, each.function, asked_at)
            elif each.function == step.function:
                events.append(Event(each.decision, _clean(_reasons(each)), each.at * _NANOS))
            else:
                yield from self._alone([each])
            asked_at = each.at
        yield self._span(
            step.function,
            f"{self._method} {step.decision}",
            SpanKind.CONSUMER,
            (visit, self._root),
            (step.began_at, step.at),
            _reasons(step),
            error=self._fault_in(step),
            events=events,
        )

    def _exchange(
        self, step: Step, visit: SpanContext, asker: str, asked: str, began_at: Millis
    ) -> Iterator[ReadableSpan]:
        """Only the asker times it, so both of its spans take in the way there and back."""
        cx, client, times = step.decision in _CX, self._next(), (began_at, step.at)
        name = f"Cx {step.decision.removeprefix('ask ')}" if cx else "locate"
        error = step.why if cx and step.why != "success" else ""
        reasons = {**_reasons(step), "peer.service": asked}
        yield self._span(asker, name, SpanKind.CLIENT, (client, visit), times, reasons, error)
        ids = self._next(), client
        yield self._span(asked, name, SpanKind.SERVER, ids, times, _reasons(step), error)

    def _alone(self, steps: list[Step]) -> Iterator[ReadableSpan]:
        for step in steps:
            yield self._span(
                step.function,
                f"{self._method} {step.decision}",
                SpanKind.INTERNAL,
                (self._next(), self._root),
                (step.began_at or step.at, step.at),
                _reasons(step),
                self._fault_in(step),
            )

    def _fault_in(self, step: Step) -> str:
        refuses = step.decision.startswith("reply ") and result_of(self._transaction) in (
            Result.FAILED,
            Result.REFUSED,
            Result.UNREACHABLE,
        )
        faulty = refuses or step.why in OUR_FAULTS or step.why == "emergency_bypass"
        return (step.detail or step.why) if faulty else ""

    def _next(self) -> SpanContext:
        self._serial += 1
        return self._context(short_hash(f"{self._transaction.id} {self._serial}", 8))

    def _context(self, span_id: str) -> SpanContext:
        return SpanContext(self._trace, int(span_id, 16), False, TraceFlags(TraceFlags.SAMPLED))

    def _span(
        self,
        function: str,
        name: str,
        kind: SpanKind,
        ids: tuple[SpanContext, SpanContext | None],
        times: tuple[Millis, Millis],
        attributes: _Attributes,
        error: str = "",
        events: Sequence[Event] = (),
    ) -> ReadableSpan:
        return ReadableSpan(
            name,
            *ids,
            resource=_resource(function),
            attributes=_clean(attributes),
            events=events,
            kind=kind,
            status=Status(StatusCode.ERROR, _text(error)) if error else Status(),
            start_time=times[0] * _NANOS,
            end_time=max(times) * _NANOS,
            instrumentation_scope=_SCOPE,
        )


@lru_cache(maxsize=1024)
def _resource(function: str) -> Resource:
    return Resource.create({"service.name": function})  # with OTEL_RESOURCE_ATTRIBUTES


def _reasons(step: Step) -> _Attributes:
    return {"reprise.why": step.why, "reprise.detail": step.detail, "reprise.user": step.user}


def _clean(attributes: _Attributes) -> _Attributes:
    return {k: _text(v) if isinstance(v, str) else v for k, v in attributes.items() if v != ""}


def _text(text: str) -> str:
    return _PASSWORD.sub(r"\1@", text[: 4 * _LONGEST])[:_LONGEST]
