"""A real softphone hears announcements: from the MRF, through rtpengine, and from SIPp."""

import asyncio
from pathlib import Path

import numpy as np
import pytest
from tests.support import tones
from tests.support.baresip import Baresip
from tests.support.ims import Ims
from tests.support.rtp_end import RtpEnd
from tests.support.rtpengine import running_rtpengine
from tests.support.sipp import Sipp

from reprise.cli.reload import reload_folder
from reprise.cli.scratch import ScratchNetwork
from reprise.media.prompts.library import shipped
from reprise.ops.datadir import DataDir
from reprise.runtime.ports import claim_port
from reprise_contracts.media.g711 import PCMU

pytestmark = pytest.mark.slow

SUBSCRIBERS = "number,user,password\n+447700900001,alice,alice-secret\n+447700900002,bob,x-secret\n"
CALM = {"restoration": {"silence": 10}}
BOTH = {"codes": True, "failures": True, "wait": 10}
RELAY = "127.45.0.9"


async def dial(phone, network, dialled):
    """Gives how the call ended, and what was heard in it."""
    await phone.command("dial", f"sip:{dialled}@{network.domain}")
    ending = (await phone.expect("CALL_CLOSED"))["param"]
    sound, rate = phone.recording()
    for path in phone.folder.glob("dump-*.wav"):
        path.unlink()
    return ending, sound, rate


async def test_baresip_hears_a_confirmation_an_explanation_and_then_a_new_recording(tool, tmp_path):
    (own := tmp_path / "prompts").mkdir()
    settings = CALM | {"announcements": BOTH, "prompts": {"folder": str(own)}}
    async with (
        ScratchNetwork(tmp_path / "ims", settings, SUBSCRIBERS) as network,
        Baresip(tool("baresip"), tmp_path / "alice", tone_hz=440, codec="G722") as alice,
    ):
        await alice.register(f"alice@{network.domain}", "alice-secret", network.sip)
        for dialled, prompt in (("*78", "code-dnd"), ("bob", "call-absent")):
            ending, sound, rate = await dial(alice, network, dialled)
            assert likeness(sound, rate, prompt) > 0.8 > likeness(sound, rate, "call-no-lines")
        assert ending.startswith("480")
        assert "SIP/2.0 603" not in alice.output and "BYE sip:" in alice.output

        tones.save_wav(own / "Call Absent.WAV", tones.sine(700, 1, 44100), 44100)
        done = await reload_folder(DataDir(network.data))
        assert (done.changed, done.behind) == (["prompts"], [])
        ending, sound, rate = await dial(alice, network, "bob")
        assert ending.startswith("480") and tones.seconds_of(sound, 700, rate) > 0.5


async def test_baresip_hears_an_outside_server_and_still_gets_the_true_status(tool, tmp_path):
    scenario = Path(__file__).with_name("sipp") / "server-annc.xml"
    (folder := tmp_path / "server").mkdir()
    (folder / "tone.pcmu").write_bytes(PCMU.encode(tones.sine(1150, 1).tolist()))
    with claim_port() as trunk, claim_port() as port:
        wishes = BOTH | {"server": f"sip:127.0.0.1:{port}", "play": "file:///sounds/{name}.wav"}
        settings = CALM | {"announcements": wishes, "listen": {"trunk": f"127.0.0.1:{trunk}"}}
        async with (
            ScratchNetwork(tmp_path / "ims", settings, SUBSCRIBERS) as network,
            Sipp(tool("sipp"), folder, scenario, port=port, calls=2) as server,
            Baresip(tool("baresip"), tmp_path / "alice", tone_hz=440) as alice,
        ):
            await server.listening()
            await alice.register(f"alice@{network.domain}", "alice-secret", network.sip)
            for dialled in ("*79", "nobody"):
                ending, sound, rate = await dial(alice, network, dialled)
                assert tones.seconds_of(sound, 1150, rate) > 0.5
            assert ending.startswith("404") and alice.output.count("BYE sip:") == 1
            await server.succeeded()
    played = [f"file:///sounds/{name}.wav" for name in ("code-service-off", "call-unknown")]
    assert server.logged("play") == played


async def test_a_caller_behind_nat_hears_it_through_the_relay_which_is_then_freed(tool, tmp_path):
    tones.save_wav(tone := tmp_path / "tone.wav", tones.sine(700, 30), 8000)
    with claim_port() as control:
        settings = CALM | {"announcements": BOTH, "media": {"relays": [f"127.0.0.1:{control}"]}}
        settings["prompts"] = {"files": {"call-unknown": str(tone)}}
        async with (
            running_rtpengine(tool("rtpengine"), tmp_path, control, RELAY) as relay,
            ScratchNetwork(tmp_path / "ims", settings) as network,
            Ims(network) as ims,
        ):
            alice = await ims.registered("alice")
            with RtpEnd(440) as end:
                inside = bytes(end.offer()).replace(b"127.0.0.1", b"127.45.0.10")
                contact = {"Contact": "<sip:alice@127.45.0.10>"}
                call = await alice.invite("tel:999999", contact, inside, "application/sdp")
                end.settle(progress := await call.expect(183))
                assert RELAY.encode() in progress.body
                await end.hears(700)
            await call.cancel()
            await call.expect(404)
            async with asyncio.timeout(20):
                while await relay.sessions():
                    await asyncio.sleep(0.02)


def likeness(sound, rate, prompt):
    """How well the loudness of some stretch of the sound follows the prompt's, up to 1."""

    def loudness(samples, rate):
        return np.array([frame.std() for frame in tones.frames_of(samples, rate)])

    words = loudness(shipped(prompt).samples, shipped(prompt).rate)
    heard = np.pad(loudness(sound, rate), (0, len(words)))
    stretches = np.lib.stride_tricks.sliding_window_view(heard, len(words))
    return max(np.corrcoef(each, words)[0, 1] for each in stretches if each.std())
