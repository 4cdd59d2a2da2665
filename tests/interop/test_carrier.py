"""A trunk to a real Kamailio, which demands registration and challenges every request."""

import asyncio
import re

import pytest
from tests.support.carrier import PASSWORD, Carrier
from tests.support.ims import Ims, call, connect, hang_up, pick_up, refusal, ring, text

from reprise.cli.scratch import ScratchNetwork
from reprise.runtime.ports import claim_port

pytestmark = pytest.mark.slow

OUTSIDE = "tel:+442079460999"


async def test_a_trunk_from_its_first_registration_to_a_changed_password(tool, tmp_path):
    with claim_port() as port:
        async with Carrier(tool("kamailio"), tmp_path) as carrier:
            settings = {
                "country": "GB",
                "listen": {"trunk": f"127.0.0.1:{port}"},
                "peer": [carrier.peer | {"ping": 1}],
                "psap": [{"name": "police", "uri": "tel:+442079460112"}],
            }
            async with ScratchNetwork(tmp_path, settings) as network, Ims(network) as ims:
                await carrier.registered()
                alice = await ims.registered("alice")
                await _both_ways(alice, carrier)
                await _across_a_kill(network, alice, carrier)
                await _with_a_wrong_password(network, alice, carrier)
                await _until_it_stops(network, carrier)
                assert PASSWORD not in network.output.read_text()


async def _both_ways(alice, carrier):
    outside = carrier.outside
    await call(alice, outside, OUTSIDE)
    await text(alice, outside, OUTSIDE)
    await call(alice, outside, "tel:112")
    outgoing, _ = await ring(alice, outside, OUTSIDE)
    await outgoing.cancel()
    await outside.expect("CANCEL")
    await outgoing.expect(487)
    _, incoming = await connect(outside, alice, carrier.uri_of(alice.number))
    await hang_up(incoming, outside)
    assert ("INVITE", "+442079460112") in carrier.noted
    assert [method for method, _ in carrier.noted].count("BYE") == 3


async def _across_a_kill(network, alice, carrier):
    outgoing, incoming = await ring(alice, carrier.outside, OUTSIDE)
    await network.kill("edge")
    await carrier.registered(2)
    await pick_up(outgoing, incoming)
    await pick_up(await outgoing.send("INVITE"), await incoming.expect("INVITE"))
    await hang_up(outgoing, carrier.outside)


async def _with_a_wrong_password(network, alice, carrier):
    (network.folder / "carrier.secret").write_text("forgotten")
    assert (await network.cli("reload", "--json")).json()["changed"] == ["peer"]
    outgoing = await alice.invite(OUTSIDE)
    assert "does not accept the password of site" in refusal(await outgoing.final(), 502)
    await _once(network, "unregistered")


async def _until_it_stops(network, carrier):
    await carrier.stop()
    await _once(network, "down")
    assert re.search(r"carrier +edge +down +no \(", (await network.cli("status")).stdout)
    (network.folder / "carrier.secret").write_text(PASSWORD)
    await carrier.start()
    await network.cli("reload")
    assert (await _once(network, "up"))["registered"]
    await carrier.registered()


async def _once(network, state):
    async with asyncio.timeout(30):
        while True:
            rows = (await network.cli("status", "--json")).json()
            (peer,) = (peer for row in rows for peer in row.get("peers", ()))
            if peer["state"] == state:
                return peer
