"""The engine, with a function of the test's own and the test as the edge."""

import asyncio
from contextlib import suppress

import msgspec
import pytest
from tests.support.nats import hosted

from reprise.runtime.base.clock import now
from reprise.runtime.base.errors import UnavailableError
from reprise.runtime.decisions import Forward, Pass, Reply
from reprise.runtime.engine import Function
from reprise_contracts.bus import subjects
from reprise_contracts.bus.envelope import Envelope, Party, Stalled, ToEdge
from reprise_contracts.sip.flow import Flow
from reprise_contracts.sip.message import Request

TRACEPARENT = f"00-{'a' * 32}-{'b' * 16}-01"


class Front(Function):
    service = "front"

    async def on_request(self, hop):
        hop.watch(486)
        return Forward("nobody" if hop.request.uri == "sip:lost" else "back", "as_ever")

    async def on_response(self, hop, response):
        response.add("Seen-For", hop.request.uri)
        return Pass(response, "seen")


class Back(Function):
    service = "back"

    async def on_request(self, hop):
        uri, hop.request.uri = hop.request.uri, "sip:changed"
        if uri == "sip:bug":
            raise KeyError
        if uri == "sip:away":
            raise UnavailableError("the HSS")
        return Reply(
            int(uri[4:]), "asked_for", 'a "cause"\r\nVia: x', [("T", hop.envelope.traceparent)]
        )


@pytest.fixture(scope="module")
async def edge(access):
    async with hosted(access, Front, Back) as runtime:
        events = asyncio.Queue()
        await runtime.bus.consume(subjects.edge("test"), ToEdge, events.put_nowait)

        class Edge:
            bus = runtime.bus

            async def send(self, uri, life=5000):
                envelope = Envelope(
                    id=uri.replace(":", "-"),
                    edge="test",
                    round=1,
                    attempt=1,
                    deadline=now() + life,
                    traceparent=TRACEPARENT,
                    request=Request("INVITE", uri),
                    source=Party(Flow("test", "udp", "127.0.0.1", 5060)),
                    address="127.0.0.1:5060",
                )
                runtime.bus.send(subjects.function("front"), envelope)

            async def maybe(self, uri, life):
                """What a request that the edge repeats gets before the next repeat, if anything."""
                await self.send(uri, life=life)
                with suppress(TimeoutError):
                    return await asyncio.wait_for(events.get(), 0.3)

            async def ask(self, uri):
                await self.send(uri)
                return await asyncio.wait_for(events.get(), 10)

        yield Edge()


async def test_the_trail_and_the_trace_context_travel_with_a_request(edge):
    outcome = await edge.ask("sip:404")
    assert [(step.function, step.decision, step.why) for step in outcome.trail] == [
        ("front", "forward back", "as_ever"),
        ("back", "reply 404", "asked_for"),
    ]
    assert outcome.response.get("t") == TRACEPARENT
    assert outcome.response.get("warning") == '399 back "a \\"cause\\"  Via: x"'


async def test_a_response_visits_a_function_that_asked_with_the_request_as_it_was(edge):
    outcome = await edge.ask("sip:486")
    assert outcome.response.get("seen-for") == "sip:486"
    assert [step.function for step in outcome.trail] == ["front", "back", "front"]


@pytest.mark.parametrize(
    ("uri", "cause"),
    [("sip:lost", "nobody is not running"), ("sip:away", "the HSS did not answer in time")],
)
async def test_the_edge_hears_who_is_missing(edge, uri, cause):
    stalled = await edge.ask(uri)
    assert isinstance(stalled, Stalled)
    assert stalled.step.detail == cause


async def test_a_bug_costs_one_request_and_no_more(edge):
    assert (await edge.ask("sip:bug")).response.status == 500
    assert (await edge.ask("sip:200")).response.status == 200


async def test_poison_and_late_events_are_counted_and_block_nothing(edge):
    for poison in (b"", b"\xc1", b"\x91" * 5000, msgspec.msgpack.encode({"type": "sip.other.v9"})):
        edge.bus.publish(subjects.function("front"), poison)
    await edge.send("sip:603", life=-1)
    assert (await edge.ask("sip:200")).response.status == 200
    assert (edge.bus.counters["poison_events"], edge.bus.counters["late_events"]) == (4, 1)


async def test_a_worker_whose_clock_is_ahead_says_so(edge):
    async with asyncio.timeout(10):
        while not (stalled := await edge.maybe("sip:200", life=-3000)):
            pass
    assert stalled.step.why == "late" and "the clocks differ" in stalled.step.detail
