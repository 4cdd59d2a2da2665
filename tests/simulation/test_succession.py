"""An edge is killed in the middle of things, and its successor goes on."""

import asyncio

import pytest
from tests.simulation import town
from tests.simulation.stories import simulated
from tests.support.emergency import HILL_CELL, SOS, in_cell
from tests.support.ims import call, hang_up, pick_up, ring

TRANSPORTS = pytest.mark.parametrize("transport", ["udp", "tcp"])
TWO_EDGES = {"edge": town.SETTINGS["edge"]}


async def replace_edge(ims, name="east", away_s=0.2):
    (process := ims.world.hosting(name)).kill()
    await asyncio.sleep(away_s)
    await process.start()


async def pair(ims, transport, **columns):
    alice = await ims.registered("alice", transport=transport)
    owner = await ims.subscriber("bob", **columns)
    proxy = ims.world.edge(-1)
    return alice, await ims.registered(owner, transport=transport, proxy=proxy)


@TRANSPORTS
@pytest.mark.parametrize("killed", ["east", "west"])
@pytest.mark.parametrize("end", ["answered", "refused", "cancelled"])
@simulated(TWO_EDGES)
async def test_a_ringing_call_can_end_in_any_way(ims, transport, killed, end):
    alice, bob = await pair(ims, transport)
    outgoing, incoming = await ring(alice, bob)
    await replace_edge(ims, killed)
    if end == "answered":
        await pick_up(outgoing, incoming)
        await hang_up(outgoing, bob)
    elif end == "refused":
        await incoming.reply(486)
        await outgoing.expect(486)
    else:
        await outgoing.cancel()
        await bob.expect("CANCEL")
        await outgoing.expect(487)
    assert bob.received().count("INVITE") == 1


@TRANSPORTS
@pytest.mark.parametrize("killed", ["east", "west"])
@pytest.mark.parametrize("step", range(12))
@simulated(TWO_EDGES)
async def test_a_call_survives_a_kill_at_any_moment(ims, transport, killed, step):
    alice, bob = await pair(ims, transport)

    async def strike():
        await asyncio.sleep(step * 0.003)
        await replace_edge(ims, killed)

    await asyncio.gather(call(alice, bob), strike())
    assert bob.received().count("INVITE") == 1


@TRANSPORTS
@simulated({"timers": {"no_answer": 10}})
async def test_forwarding_on_no_answer_fires_on_time(ims, transport):
    carol = await ims.registered("carol")
    alice, bob = await pair(ims, transport, forward_no_answer=carol.number)
    outgoing, _ = await ring(alice, bob)
    rang_at = ims.world.loop.now
    await asyncio.sleep(4)
    await replace_edge(ims)
    incoming = await carol.expect("INVITE", timeout_s=10)
    assert ims.world.loop.now - rang_at == pytest.approx(10, abs=0.1)
    await bob.expect("CANCEL")
    await pick_up(outgoing, incoming)


@simulated({key: town.SETTINGS[key] for key in ("psap",)}, national=town.NATIONAL, hill=town.HILL)
async def test_an_emergency_call_still_moves_to_the_next_psap(ims):
    outgoing = await (await ims.unregistered()).invite(SOS, in_cell(HILL_CELL))
    await (first := await ims.hill.expect("INVITE")).reply(180)
    await outgoing.expect(180)
    await replace_edge(ims)
    await first.reply(503)
    await pick_up(outgoing, await ims.national.expect("INVITE"))


@simulated()
async def test_a_registered_connection_is_not_taken_for_idle_and_half_a_message_is_kept(ims):
    alice, bob = await pair(ims, "tcp")
    (connection,) = alice.layer.transports.connections.values()
    write, held_back = connection.tcp.write, []
    connection.tcp.write = lambda data: (write(data[:200]), held_back.append(data[200:]))
    outgoing = await alice.invite(bob)
    await asyncio.sleep(0.1)
    await replace_edge(ims)
    connection.tcp.write = write
    write(held_back[0])
    await pick_up(outgoing, await bob.expect("INVITE"))
    await hang_up(outgoing, bob)
    await replace_edge(ims)
    await asyncio.sleep(600)
    await call(bob, alice)
