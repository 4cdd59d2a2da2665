"""Two real softphones in a call through the core."""

import pytest
from tests.support.baresip import Baresip

from reprise.cli.scratch import ScratchNetwork

SETTINGS = {"country": "GB", "override": {"code": "*77#"}}
SUBSCRIBERS = """\
number,user,password,override,dnd
+447700900001,alice,alice-secret,,
+447700900002,bob,bob-secret,,
+447700900003,carol,carol-secret,,
+447700900004,dave,dave-secret,,
+447700900005,erin,erin-secret,,
+447700900006,frank,frank-secret,,
+447700900007,doctor,doctor-secret,yes,
+447700900008,sleeper,sleeper-secret,,yes
"""


@pytest.fixture(scope="module")
async def network(tool, tmp_path_factory):
    tool("baresip")
    async with ScratchNetwork(tmp_path_factory.mktemp("ims"), SETTINGS, SUBSCRIBERS) as network:
        yield network


@pytest.mark.parametrize(
    "ends",
    [
        {"alice": "udp", "bob": "udp"},
        {"carol": "tcp", "dave": "tcp"},
        {"erin": "tcp", "frank": "udp"},
    ],
    ids=["udp", "tcp", "tcp to udp"],
)
async def test_each_baresip_hears_the_tone_that_the_other_plays(network, tool, tmp_path, ends):
    async with (
        Baresip(tool("baresip"), tmp_path / "caller", tone_hz=440) as caller,
        Baresip(tool("baresip"), tmp_path / "callee", tone_hz=1000) as callee,
    ):
        phones = (caller, callee)
        addresses = [f"{user}@{network.domain}" for user in ends]
        for phone, address, user in zip(phones, addresses, ends, strict=True):
            await phone.register(address, f"{user}-secret", network.sip, ends[user])

        await caller.command("dial", f"sip:{addresses[1]}")
        await callee.expect("CALL_INCOMING")
        await caller.expect("CALL_RINGING")
        await callee.command("accept")
        await caller.expect("CALL_ESTABLISHED")
        await callee.expect("CALL_ESTABLISHED")

        await callee.hears(caller.tone_hz)
        await caller.hears(callee.tone_hz)

        await callee.command("hangup")
        await caller.expect("CALL_CLOSED")
        for phone, transport in zip(phones, ends.values(), strict=True):
            assert phone.share_of(phone.tone_hz) < 0.1  # it recorded the far end, and not itself
            assert phone.transports() == {transport}


async def test_baresip_dials_the_override_code_and_gets_past_do_not_disturb(
    network, tool, tmp_path
):
    async with (
        Baresip(tool("baresip"), tmp_path / "caller", tone_hz=440) as caller,
        Baresip(tool("baresip"), tmp_path / "callee", tone_hz=1000) as callee,
    ):
        for phone, user in (caller, "doctor"), (callee, "sleeper"):
            await phone.register(f"{user}@{network.domain}", f"{user}-secret", network.sip)

        await caller.command("dial", "07700900008")
        assert "486" in (await caller.expect("CALL_CLOSED"))["param"]

        await caller.command("dial", "*77#07700900008")
        await caller.expect("CALL_RINGING")
        assert "doctor" in (await callee.expect("CALL_INCOMING"))["peeruri"]
        await callee.command("accept")
        await caller.expect("CALL_ESTABLISHED")
        await callee.hears(caller.tone_hz)
        assert "mmtel.eco" not in caller.output + callee.output


@pytest.mark.slow
async def test_baresip_shows_the_callers_name_unless_it_is_withheld(network, tool, tmp_path):
    name = 'Zoë "Z" Müller, Quay 3'
    (await network.cli("subscribers", "set", "erin", "--name", name, "--json")).json()
    async with (
        Baresip(tool("baresip"), tmp_path / "caller", tone_hz=440) as caller,
        Baresip(tool("baresip"), tmp_path / "callee", tone_hz=1000) as callee,
    ):
        for phone, user in (caller, "erin"), (callee, "frank"):
            await phone.register(f"{user}@{network.domain}", f"{user}-secret", network.sip)
        for dialled, shown in ("07700900006", name), ("%2331%2307700900006", "Anonymous"):
            await caller.command("dial", dialled)
            incoming = await callee.expect("CALL_INCOMING", unless=None)
            assert incoming["peerdisplayname"].replace('\\"', '"') == shown
            await callee.command("accept")
            await caller.expect("CALL_ESTABLISHED")
            await callee.command("hangup")
            await caller.expect("CALL_CLOSED")
