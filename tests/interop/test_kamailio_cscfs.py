"""Kamailio's P-, I- and S-CSCF on our HSS, with SIPp for phones and tshark reading the Cx."""

import asyncio
import json
import runpy
import secrets
import shutil
import sys
from contextlib import asynccontextmanager, suppress
from pathlib import Path

import pytest
from tests.support.diameter import dissect, needs_tshark, tapped
from tests.support.ims import Account, Ims

from reprise.cli.scratch import ScratchNetwork, until
from reprise.runtime.base.errors import OperatorError
from reprise.runtime.ports import claim_port, require_free
from reprise.runtime.settings import endpoint

RIG = Path(__file__).parents[1] / "bench" / "kamailio" / "run"
USERS = 1000
UAR, SAR, LIR, MAR, RTR = range(300, 305)

pytestmark = [
    pytest.mark.slow,
    needs_tshark,
    pytest.mark.skipif(
        not (shutil.which("sipp") and any(Path("/usr/lib").glob("*/kamailio/modules/cdp.so"))),
        reason="SIPp and Kamailio with its IMS modules are not both installed",
    ),
]


@pytest.fixture(scope="module")
async def network(tmp_path_factory):
    with claim_port() as port:
        settings = {"listen": {"diameter": f"127.0.0.1:{port}"}}
        async with ScratchNetwork(tmp_path_factory.mktemp("ims"), settings) as made:
            yield made


def free_range():
    """The first of the forty ports that the rig needs."""
    while True:
        first = 15_000 + 40 * secrets.randbelow(100)
        with suppress(OperatorError):
            require_free([f"127.0.0.1:{first + n}" for n in range(40)], "Kamailio")
            return first


@asynccontextmanager
async def kamailio(network, folder, command, *options):
    async with tapped(endpoint(network.settings.listen.diameter)[1]) as tap:
        where = "--dir", folder, "--port", free_range(), "--hss", tap.address
        arguments = map(str, (RIG, command, *where, "--domain", network.domain, *options))
        rig = await asyncio.create_subprocess_exec(
            sys.executable, *arguments, stdout=asyncio.subprocess.PIPE
        )
        try:
            yield rig, tap
        finally:
            with suppress(ProcessLookupError):
                rig.terminate()
            await rig.wait()


async def test_kamailio_registers_a_thousand_users_and_completes_their_calls(network, tmp_path):
    users = runpy.run_path(str(RIG))["users"](USERS)
    await Ims(network).provision(*(Account({"number": n, "password": p}) for n, p, _ in users))
    load = "--users", USERS, "--calls", USERS // 2, "--rate", 100, "--hold", 100
    async with kamailio(network, tmp_path, "bench", *load) as (rig, tap):
        printed, _ = await asyncio.wait_for(rig.communicate(), 200)
    report = json.loads(printed)
    assert (report["registration"]["failures"], report["call"]["failures"]) == (0, 0)

    seen, complaints = dissect(tap.messages, tmp_path)
    assert not complaints
    for command, least in ((UAR, 2 * USERS), (MAR, USERS), (SAR, USERS), (LIR, USERS // 2)):
        assert seen[command, False] == seen[command, True] >= least


async def test_kamailio_authenticates_a_sim_and_is_told_of_its_removal(network, tmp_path):
    async with (
        Ims(network) as ims,
        kamailio(network, tmp_path, "up", "--algorithm", "AKAv1-MD5") as (rig, tap),
    ):
        assert await asyncio.wait_for(rig.stdout.readline(), 60) == b"ready\n"
        ports = json.loads(await rig.stdout.readline())["ports"]
        sim = await ims.subscriber("sim", sim=True)
        phone = await ims.phone(sim, identity=sim.number, proxy=("127.0.0.1", ports["pcscf"]))
        await phone.register()
        shown = await ims.show(sim)
        assert (shown["state"], shown["scscf"]) == ("registered", f"sip:127.0.0.1:{ports['scscf']}")

        await network.cli("subscribers", "remove", sim.number)
        rta = b"\x40" + RTR.to_bytes(3)
        await until(lambda: any(message[4:8] == rta for message in tap.messages), 15)
    assert not dissect(tap.messages, tmp_path)[1]
