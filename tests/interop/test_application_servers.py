"""SIPp as an outside application server: proxy, B2BUA, end point, and one that never answers."""

from contextlib import AsyncExitStack
from pathlib import Path

import pytest
from tests.support.ims import Ims, call, hang_up, pick_up, refusal
from tests.support.servers import fresh_host, give, running_proxy
from tests.support.sipp import Sipp

from reprise.cli.scratch import ScratchNetwork
from reprise.runtime.ports import claim_port
from reprise_contracts.profile.criteria import ByMethod, Criterion

SCENARIOS = Path(__file__).with_name("sipp")
INVITE = (ByMethod("INVITE"),)


@pytest.fixture(scope="module")
async def network(tool, tmp_path_factory):
    tool("sipp")
    with claim_port() as port:
        settings = {"listen": {"trunk": f"127.0.0.1:{port}"}, "timers": {"application_server": 0.7}}
        async with ScratchNetwork(tmp_path_factory.mktemp("ims"), settings, restart=False) as made:
            yield made


@pytest.fixture
async def ims(network):
    async with Ims(network) as view:
        yield view


@pytest.fixture
async def sipp(network, tool, tmp_path):
    """`await sipp(role)` is listening at its `uri`."""
    async with AsyncExitStack() as held:

        async def start(role, **options):
            host, port, scenario = fresh_host(), network.free_port(), f"server-{role}.xml"
            run = Sipp(
                tool("sipp"), tmp_path, SCENARIOS / scenario, host=host, port=port, **options
            )
            await (await held.enter_async_context(run)).listening()
            run.uri = f"sip:{host}:{port}"
            return run

        yield start


@pytest.mark.parametrize("side", ["orig", "term"])
async def test_a_call_passes_through_sipp_as_a_proxy(ims, sipp, side):
    (alice, bob), server = await ims.registered("alice", "bob"), await sipp("proxy")
    user = alice if side == "orig" else bob
    await give(ims, user, Criterion(1, server.uri, INVITE, terminate=True))

    arrived = await call(alice, bob, f"tel:{bob.number}")

    await server.succeeded()
    assert arrived.get("subject") == "through SIPp"
    assert alice.number in arrived.get("p-asserted-identity")
    expected = f"<sip:{user.number}@{ims.domain}>;sescase={side};regstate=reg"
    assert server.logged("served") == [expected]


async def test_the_chain_goes_on_with_the_new_call_of_sipp_as_a_b2bua(ims, sipp):
    (alice, bob), server = await ims.registered("alice", "bob"), await sipp("b2bua")
    async with running_proxy() as later:
        await give(ims, alice, Criterion(1, server.uri, INVITE), Criterion(2, later.uri, INVITE))
        outgoing, incoming = await alice.invite(bob), await bob.expect("INVITE")
        await incoming.reply(180)
        await outgoing.expect(180)
        await pick_up(outgoing, incoming)
    bye = await outgoing.send("BYE")
    await (await incoming.expect("BYE")).reply(200)
    await bye.expect(200)

    await server.succeeded()
    assert later.requests[0].call_id == incoming.request.call_id != outgoing.request.call_id
    assert incoming.request.body == outgoing.request.body


async def test_sipp_as_an_end_point_ends_the_chain(ims, sipp):
    (alice, bob), server = await ims.registered("alice", "bob"), await sipp("end-point")
    async with running_proxy() as later:
        await give(ims, bob, Criterion(1, server.uri, INVITE), Criterion(2, later.uri, INVITE))
        outgoing = await alice.invite(bob)
        await outgoing.expect(200)
        await outgoing.ack()
        await (await outgoing.send("BYE")).expect(200)

    await server.succeeded()
    assert later.methods == bob.received() == []


async def test_a_silent_server_gets_its_default_handling_and_no_more_retries(ims, sipp, tmp_path):
    trace = tmp_path / "messages"
    server = await sipp("silent", calls=9, options=("-trace_msg", "-message_file", trace))
    alice, bob, carol = await ims.registered("alice", "bob", "carol")
    async with running_proxy() as later:
        for callee, terminate in ((bob, False), (carol, True)):
            silent = Criterion(1, server.uri, INVITE, terminate=terminate)
            await give(ims, callee, silent, Criterion(2, later.uri, INVITE))

        ended = await alice.invite(carol)
        assert f"{server.uri} did not answer" in refusal(await ended.final(), 504)
        assert later.methods == carol.received() == []

        continued = await alice.invite(bob)
        await pick_up(continued, await bob.expect("INVITE"))
        await hang_up(continued, bob)
        assert later.methods == ["INVITE"]

        # Each INVITE went at once and after 0.5 s. Two more timers outlast the repeat at 1.5 s.
        for _ in range(2):
            await (await alice.invite(carol)).expect(504)
    for outgoing in (ended, continued):
        assert trace.read_text().count(f"Call-ID: {outgoing.request.call_id}") in (1, 2)
