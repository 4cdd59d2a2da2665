"""Emergency calls through the core to `reprise psap`: from baresip, and handed over by SIPp."""

from array import array
from contextlib import closing
from pathlib import Path

import pytest
from tests.support.baresip import PATIENCE_S, Baresip, write_tone
from tests.support.handset import queue_when
from tests.support.ims import Ims
from tests.support.psap import PsapProcess, recorded
from tests.support.sipp import Sipp

from reprise.cli.scratch import ScratchNetwork, until
from reprise.media.negotiation import sdp_in
from reprise.media.sounds import level_db, tone
from reprise.media.stream import FarEnd, Stream
from reprise.runtime.ports import claim_port
from reprise.runtime.settings import endpoint
from reprise_contracts.location import pidf
from reprise_contracts.location.shapes import Location, Point, Position

pytestmark = pytest.mark.slow

PSAP, MSC = "127.0.0.31", "127.0.0.21"
TRANSFER_NUMBER, IMEI = "+442079460999", "35209900-176148-0"
PSAP_HZ = 1000


@pytest.fixture(scope="module")
def ports():
    with claim_port() as trunk, claim_port() as psap, claim_port() as msc:
        yield {"trunk": trunk, "psap": psap, "msc": msc}


@pytest.fixture(scope="module")
async def network(ports, tmp_path_factory):
    settings = {
        "listen": {"trunk": f"127.0.0.1:{ports['trunk']}"},
        "emergency": {"transfer_number": TRANSFER_NUMBER, "release_delay": 0.2},
        "psap": [{"name": "national", "uri": f"sip:sos@{PSAP}:{ports['psap']}", "text": True}],
        "peer": [{"name": "msc", "address": f"{MSC}:{ports['msc']}", "trusted": True}],
    }
    async with ScratchNetwork(tmp_path_factory.mktemp("ims"), settings) as network:
        yield network


@pytest.fixture
async def ims(network):
    async with Ims(network) as ims:
        yield ims


@pytest.fixture
async def psap(ports, tmp_path):
    write_tone(greeting := tmp_path / "greeting.wav", PSAP_HZ, seconds=1)
    options = "--play", greeting, "--record", tmp_path / "heard"
    async with PsapProcess(PSAP, ports["psap"], *options) as psap:
        yield psap


async def test_baresip_dials_112_hears_and_is_heard_and_is_called_back(ims, psap, tool, tmp_path):
    alice = await ims.subscriber("alice")
    async with Baresip(tool("baresip"), tmp_path / "phone", tone_hz=440) as phone:
        await phone.register(f"{alice.user}@{ims.domain}", alice.password, ims.network.sip)
        await phone.command("dial", "112")
        await phone.expect("CALL_ESTABLISHED")
        await psap.expect("opened", caller=alice.number, verified=True, service="sos")
        await recorded(tmp_path / "heard", phone.tone_hz)
        await phone.hears(PSAP_HZ)
        await psap.expect("sound", state="arriving")
        await phone.command("hangup")
        await phone.expect("CALL_CLOSED")
        await psap.expect("ended", by="caller")

        psap.type("callback 1")
        await phone.expect("CALL_INCOMING")
        await phone.command("accept")
        await psap.expect("sound", state="arriving")
        psap.type("hangup 1")
        await phone.expect("CALL_CLOSED")


async def test_baresip_sends_a_message_to_112_and_gets_the_call_takers_reply(
    ims, psap, tool, tmp_path
):
    alice, sos = await ims.subscriber("alice"), f"sip:112@{ims.domain}"
    async with Baresip(tool("baresip"), tmp_path / "phone", tone_hz=440, contact=sos) as phone:
        await phone.register(f"{alice.user}@{ims.domain}", alice.password, ims.network.sip)
        await phone.command("message", "I cannot speak 🔥")
        await psap.expect("opened", caller=alice.number, verified=True, kind="text")
        await psap.expect("text", text="I cannot speak 🔥")

        psap.type("reply 1 Help is on its way 🚒")
        await until(lambda: "Help is on its way 🚒" in phone.output, PATIENCE_S)
        assert f"From: <{sos}>" in phone.output
        await queue_when(ims.network, alice.number, lambda queue: not queue.texts)
        log = (await ims.network.cli("log", alice.number, "--json")).json()
        assert {each["how"] for each in log if "texts.finished" in str(each)} == {"delivered"}
        psap.type("hangup 1")
        await psap.expect("ended", by="psap")


async def test_after_a_handover_the_psap_talks_with_the_msc_and_the_old_leg_has_its_bye(
    ims, psap, ports, tool, tmp_path
):
    alice, at_msc = await ims.registered("alice"), array("h")
    with (
        closing(Stream("127.0.0.1", tone(440), lambda _: None)) as handset,
        closing(Stream(MSC, tone(700), at_msc.extend)) as gateway,
    ):
        alice.media_port = handset.port
        contact = f'<{alice.contact}>;+sip.instance="<urn:gsma:imei:{IMEI}>"'
        call = await alice.invite("tel:112", {"Contact": contact})
        psap_port = sdp_in(await call.expect(200)).media[0].port
        await call.ack()
        handset.direct(FarEnd(PSAP, psap_port, 0))
        await until(lambda: handset.received)
        await psap.expect("sound", state="arriving", source=f"127.0.0.1:{handset.port}")

        keys = {"transfer_number": TRANSFER_NUMBER, "imei": IMEI}
        async with Sipp(
            tool("sipp"),
            tmp_path,
            Path(__file__).with_name("sipp") / "msc.xml",
            host=MSC,
            port=ports["msc"],
            remote=endpoint(ims.network.settings.listen.trunk),
            keys=keys | {"gateway_ip": MSC, "gateway_port": gateway.port},
        ) as msc:
            await psap.expect("media", address=f"{MSC}:{gateway.port}", codec="PCMA")
            await (await call.expect("BYE")).reply(200)
            at_old_leg = handset.received
            gateway.direct(FarEnd(PSAP, psap_port, 8))
            await recorded(tmp_path / "heard", 700)  # though the handset has not fallen silent
            assert gateway.source == f"{PSAP}:{psap_port}" and level_db(at_msc) == -12
            assert handset.received == at_old_leg

            psap.type("hangup 1")
            await msc.succeeded()
            assert msc.logged("audio") == [str(psap_port)]
    await psap.expect("ended", by="psap")
    assert {event["incident"] for event in psap.events} == {1}  # one unbroken dialog


async def test_the_psap_gets_the_callers_location_from_the_network(ims, psap):
    alice = await ims.registered("alice")
    headers = {"Geolocation": "<cid:here@phone>", "Content-ID": "<here@phone>"}
    call = await alice.invite("urn:service:sos.fire", headers, at(51.5), "application/pidf+xml")
    await call.expect(200)
    await call.ack()
    await psap.expect("opened", service="sos.fire")
    await psap.expect("located", source="call", latitude=51.5)
    await psap.expect("located", source="server", latitude=51.5)
    await (await call.send("BYE")).expect(200)


def at(latitude):
    return pidf.write([Location(Point(Position(latitude, -0.12)))], "pres:alice@ims.example.net")
