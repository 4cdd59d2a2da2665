"""The MRF with real processes and real RTP. Its SIP and its timers are in the simulator."""

import re
import struct

import pytest
from tests.support.ims import Ims, connect, hang_up
from tests.support.rtp_end import RtpEnd

from reprise.ops.datadir import DataDir
from reprise.ops.monitoring import metrics
from reprise.ops.operator import connect as as_operator

pytestmark = pytest.mark.slow

ECHO = "tel:*43"
MRF = {"echo": "*43", "max_calls": 1}


@pytest.fixture(scope="module")
async def network(start_network):
    return await start_network({"mrf": MRF, "workers": {"mrf": 2}})


@pytest.fixture
async def ims(network):
    async with Ims(network) as view:
        yield view


async def echoed(phone, end, to=ECHO):
    call = await phone.invite(to, body=end.offer())
    end.settle(await call.expect(200))
    await call.ack()
    await end.hears(end.tone_hz)
    return call


async def workers(network):
    async with as_operator(DataDir(network.data).bus()) as operator:
        return [each for each in await operator.roll_call() if each.service == "mrf"]


async def eventually(network, words, *command):
    """The journal and the records are written in batches."""
    for _ in range(20):
        if words in (said := (await network.cli(*command)).stdout):
            return said
    raise AssertionError(said)


async def test_a_caller_hears_itself_and_an_operator_can_follow_the_call(ims, tmp_path):
    alice, network = await ims.registered("alice"), ims.network
    assert "*43 goes to the echo test, at the MRF" in (await network.cli("route", "*43")).stdout
    with RtpEnd(440, "G722") as end:
        call = await echoed(alice, end)
        end.press("#")
        await (await call.expect("BYE")).reply(200)

    pcap, call_id = tmp_path / "call.pcap", call.request.call_id
    said = await eventually(network, "hung up", "trace", call_id, "--pcap", pcap)
    assert "was answered by the MRF" in said
    assert pcap.read_bytes().startswith(struct.pack("<I", 0xA1B2C3D4))
    figures = metrics.render(await workers(network)).decode()
    assert re.search(r'mrf_calls_total{application="echo",outcome="completed".*} [1-9]', figures)
    assert re.search(r'mrf_packets_total{outcome="received".*} [1-9]', figures)


async def test_a_reload_moves_the_number_and_the_ports_and_keeps_the_calls(ims):
    alice, network = await ims.registered("alice"), ims.network
    with RtpEnd(440) as old, RtpEnd(700) as new:
        calls = [await echoed(alice, old)]
        network.rewrite(mrf=MRF | {"echo": "*44", "first_port": 21000, "last_port": 21099})
        assert (await network.cli("reload")).returncode == 0
        calls.append(await echoed(alice, new, "tel:*44"))
        assert 21000 <= new.negotiation.far.port < 21099
        old.forget()
        await old.hears(440)
    for call in calls:
        await (await call.send("BYE")).expect(200)
    network.rewrite(mrf=MRF)
    assert (await network.cli("reload")).returncode == 0


async def test_a_killed_worker_ends_its_call_with_bye_and_harms_no_other(ims):
    network, (alice, bob, carol, dave) = ims.network, await ims.registered(*"abcd")
    ordinary, _ = await connect(carol, dave)
    with RtpEnd(440) as doomed, RtpEnd(700) as spared, RtpEnd(1150) as later:
        lost = await echoed(alice, doomed)
        (victim,) = [each for each in await workers(network) if each.counters["mrf_calls_live"]]
        kept = await echoed(bob, spared)
        assert "the MRF is full" in (await (await carol.invite(ECHO)).expect(486)).get("warning")

        await network.kill(victim.pid)
        bye = await lost.expect("BYE", 20)
        await bye.reply(200)
        assert "the MRF's worker was lost" in bye.request.get("reason")
        spared.forget()
        await spared.hears(700)
        assert not any("BYE" in phone.received() for phone in (bob, carol, dave))
        await hang_up(ordinary, dave)
        await eventually(network, "mrf_lost", "calls", "--json")

        await (await kept.send("BYE")).expect(200)
        last = await echoed(alice, later)
        await network.terminate("mrf")  # one that is asked to stop says goodbye itself
        assert "the MRF is stopping" in (await last.expect("BYE")).request.get("reason")
