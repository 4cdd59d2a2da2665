"""Under `up`, an edge or the supervisor is lost, or all is replaced, and no phone notices."""

import os
import signal
import socket
import sys

import pytest
from tests.support.ims import Ims, call, connect, hang_up, pick_up, ring

from reprise.cli.scratch import ScratchNetwork, until

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the socket store needs Linux")

LIGHT = {"bus": {"local_delivery": True}, "scscf": [{"name": "only"}]}


@pytest.fixture
async def ims(tmp_path):
    async with ScratchNetwork(tmp_path, LIGHT, tied=False) as network, Ims(network) as view:
        yield view


async def phones(ims):
    return await ims.registered("alice"), await ims.registered("bob", transport="tcp")


def connections_of(phone):
    return list(phone.layer.transports.connections)


async def test_an_edge_is_killed_stopped_and_frozen_while_calls_ring(ims):
    alice, bob = await phones(ims)
    before = connections_of(bob)
    for number in (signal.SIGKILL, signal.SIGTERM, signal.SIGSTOP):
        answered, cancelled = await ring(alice, bob), await ring(bob, alice)
        os.kill(pid := ims.network.pids("edge")[0], number)
        await until(lambda pid=pid: pid not in ims.network.pids())
        await cancelled[0].cancel()
        await cancelled[0].expect(487)
        await alice.expect("CANCEL")
        await pick_up(*answered)
        await hang_up(answered[0], bob)
    assert connections_of(bob) == before
    assert "edge has been silent" in ims.network.output.read_text()


async def test_the_network_outlives_its_supervisor_and_the_next_one_replaces_it(ims):
    network, (alice, bob) = ims.network, await phones(ims)
    left, before = network.pids(), connections_of(bob)
    network.process.kill()
    await network.process.wait()
    await call(alice, bob)
    assert {each["state"] for each in (await network.cli("status", "--json")).json()} == {"running"}
    assert "has been killed" in (await network.cli("upgrade")).stderr

    ringing = await ring(alice, bob)
    await network.take_over()
    assert len(network.pids()) == len(left) and not {*left} & {*network.pids()}
    await pick_up(*ringing)
    await network.kill("edge")
    await call(bob, alice)
    assert connections_of(bob) == before


async def test_an_upgrade_replaces_every_process_and_applies_what_a_reload_cannot(ims):
    network, (alice, bob) = ims.network, await phones(ims)
    (outgoing, _), before = await connect(alice, bob), network.pids()
    trunk = ("127.0.0.1", network.free_port())
    listen = {"sip": network.settings.listen.sip, "trunk": "{}:{}".format(*trunk)}
    network.rewrite(listen=listen, scscf=[{"name": "only"}, {"name": "second"}])
    assert "listen.trunk, scscf needs a restart" in (await network.cli("reload")).stderr

    assert (await network.cli("upgrade", "--json")).json()["replaced"] == len(before)
    assert network.pids("second") and not {*before} & {*network.pids()}
    socket.create_connection(trunk).close()
    await hang_up(outgoing, bob)
    await call(bob, alice)

    assert (await network.cli("down")).returncode == 0
    assert (network.pids(), await network.process.wait()) == ([], 0)


async def test_down_stops_what_a_killed_supervisor_has_left(ims):
    ims.network.process.kill()
    await ims.network.process.wait()
    assert (await ims.network.cli("down")).returncode == 0
    assert ims.network.pids() == []
    assert "no network is running" in (await ims.network.cli("down")).stderr
