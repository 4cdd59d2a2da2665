"""The MRF's codecs, on a machine with the AMR libraries and on one without."""

from contextlib import closing

import pytest
from tests.support.codecs import needs_amr, without_amr
from tests.support.ims import Ims
from tests.support.rtp_end import RtpEnd

from reprise.cli import scratch
from reprise.media.negotiation import Negotiation

pytestmark = pytest.mark.slow

SETTINGS = {"mrf": {"echo": "*43"}}
REMEDY = "apt install libopencore-amrnb0 libopencore-amrwb0 libvo-amrwbenc0"


async def is_echoed(phone, codec):
    with RtpEnd(440, codec) as end:
        call = await phone.invite("tel:*43", body=end.offer())
        end.settle(await call.expect(200))
        await call.ack()
        assert end.negotiation.far.format.name == codec
        await end.hears(440)
        end.press("#")
        await (await call.expect("BYE")).reply(200)


async def warnings_of(network):
    checked = await scratch.run_command("check", "--config", network.config, "--json")
    return " ".join(checked.json()["warnings"])


@needs_amr
async def test_with_the_libraries_amr_carries_sound_and_keys_and_nothing_is_said(start_network):
    network = await start_network(SETTINGS)
    async with Ims(network) as ims:
        alice = await ims.registered("alice")
        await is_echoed(alice, "AMR-WB")
        await is_echoed(alice, "AMR")
    assert "apt install" not in network.output.read_text() + await warnings_of(network)


async def test_without_them_the_packages_are_named_and_the_other_codecs_work(
    start_network, tmp_path, monkeypatch
):
    for name, value in without_amr(tmp_path / "libraries").items():
        monkeypatch.setenv(name, value)
    with closing(scratch.Forker()) as forker:  # the loader reads its path when Python starts
        monkeypatch.setattr(scratch, "_forker", forker)
        network = await start_network(SETTINGS)
        assert REMEDY in network.output.read_text() and REMEDY in await warnings_of(network)
        async with Ims(network) as ims:
            alice = await ims.registered("alice")
            offer = Negotiation("127.0.0.1", 9, ["AMR-WB", "AMR"]).offer("inactive")
            refusal = await (await alice.invite("tel:*43", body=offer)).expect(488)
            assert "G722, PCMU, PCMA" in refusal.get("warning")
            await is_echoed(alice, "G722")

        network.rewrite(mrf={})
        assert REMEDY not in await warnings_of(network)  # then nothing needs them
        await network.stop()
