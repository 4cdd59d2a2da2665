"""A real softphone leaves a message, and another is told of it and hears it."""

import pytest
from tests.support.baresip import Baresip
from tests.support.voicemail import beeps

from reprise.cli.scratch import ScratchNetwork, until

SUBSCRIBERS = """\
number,user,password,forward_no_answer
+447700900001,alice,alice-secret,
+447700900002,bob,bob-secret,voicemail
"""

pytestmark = pytest.mark.slow


async def test_a_message_outlasts_the_death_of_every_process_and_a_restore(tool, tmp_path):
    def phone(name, **options):
        return Baresip(tool("baresip"), tmp_path / name, **options)

    async def bob_hears_it(name):
        async with phone(name, tone_hz=1600) as bob:
            await bob.register(f"bob@{network.domain}", "bob-secret", network.sip)
            await bob.command("dial", f"sip:*97@{network.domain}")
            await bob.hears(440)
            await bob.command("hangup")

    settings = {"voicemail": {"max_seconds": 2}, "timers": {"no_answer": 0.3}}
    network = ScratchNetwork(tmp_path / "ims", settings | {"prompts": beeps(tmp_path)}, SUBSCRIBERS)
    async with network:
        async with (
            phone("alice", tone_hz=440, codec="AMR-WB") as alice,
            phone("bob", tone_hz=700, codec="AMR-WB", apps=["mwi"]) as bob,
        ):
            for each, user in ((alice, "alice"), (bob, "bob")):
                await each.register(f"{user}@{network.domain}", f"{user}-secret", network.sip)
            assert "Messages-Waiting: no" in (await bob.expect("MWI_NOTIFY"))["param"]
            await alice.command("dial", f"sip:bob@{network.domain}")
            await alice.expect("CALL_CLOSED")
            assert "Voice-Message: 1/0" in (await bob.expect("MWI_NOTIFY", unless=""))["param"]
            await until(lambda: "You have 1 new voice message" in bob.output)
        await network.restart(kill=True)
        await bob_hears_it("killed")
        assert (await network.cli("backup", tmp_path / "backup")).returncode == 0
    assert (await network.cli("restore", tmp_path / "backup", "--replace")).returncode == 0
    async with network:
        await bob_hears_it("restored")
