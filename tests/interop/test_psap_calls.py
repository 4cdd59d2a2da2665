"""A staffed PSAP behind a real network: ringing, holding, passing on, and being killed."""

import asyncio
import re
from contextlib import AsyncExitStack, asynccontextmanager, closing
from types import SimpleNamespace

import httpx
import pytest
from tests.support.baresip import Baresip
from tests.support.emergency import IN_HARBOUR, SOS, located, pidf
from tests.support.ims import Ims
from tests.support.psap import NO_MEDIA, PsapProcess, Texter
from tests.support.taking import Earpiece, speaking, summary, told

from reprise.cli.scratch import ScratchNetwork, until
from reprise.endpoints.psap import Options, Psap
from reprise.endpoints.psap import incident as events
from reprise.runtime.base.errors import OperatorError
from reprise.runtime.ports import claim_port
from reprise_contracts.location import conveyed

pytestmark = pytest.mark.slow

OURS, NEXT, GATEWAY = "127.0.0.31", "127.0.0.32", "127.0.0.21"
COASTGUARD = "+442079460112"
CALLER_HZ, TAKER_HZ, TARGET_HZ = 440, 1000, 700


@pytest.fixture(scope="module")
def ports():
    with claim_port() as trunk, claim_port() as far:
        yield SimpleNamespace(trunk=trunk, far=far)


@pytest.fixture(scope="module")
async def network(ports, tmp_path_factory):
    settings = {
        "listen": {"trunk": f"127.0.0.1:{ports.trunk}"},
        "emergency": {"default_psap": "ours", "psap_ringing": 3},
        "psap": [
            {"name": "ours", "uri": f"sip:sos@{OURS}:{ports.far}", "text": True},
            {"name": "next", "uri": f"sip:sos@{NEXT}:{ports.far}"},
        ],
        "group": [{"number": "2000", "members": [COASTGUARD]}],
        "peer": [{"name": "out", "address": f"{GATEWAY}:{ports.far}", "prefixes": ["+4420"]}],
    }
    async with ScratchNetwork(tmp_path_factory.mktemp("ims"), settings) as network:
        yield network


class Site:
    def __init__(self, held, ims, ports):
        self.held, self.ims, self.ports = held, ims, ports

    async def psap(self, host=OURS, **options):
        options = Options(host, self.ports.far, staffed=True, patience_s=0.2, **options)
        return await self.held.enter_async_context(Psap(options))

    async def handset(self, name, hertz=CALLER_HZ):
        phone = await self.ims.registered(name)
        phone.ear = self.held.enter_context(closing(Earpiece(phone, hertz)))
        return phone

    async def ringing(self, phone):
        call = await phone.invite(SOS, *located(phone, pidf(IN_HARBOUR)))
        await call.expect(180)
        return call

    async def talking(self, psap, phone):
        call = await self.ringing(phone)
        self.held.enter_context(speaking(psap, 1, "anna", TAKER_HZ))
        await connected(phone, call)
        await phone.ear.hears(TAKER_HZ)
        return call


@pytest.fixture
async def site(network, ports):
    async with Ims(network) as ims, AsyncExitStack() as held:
        yield Site(held, ims, ports)


async def connected(phone, call):
    phone.ear.follow(await call.expect(200))
    await call.ack()


async def picked_up(phone):
    invite = await phone.expect("INVITE")
    await invite.reply(200, body=phone.offer())
    phone.ear.follow(invite.request)
    await invite.expect("ACK")
    return invite


async def test_one_taker_answers_holds_and_is_lost_and_another_takes_over(site):
    psap, alice = await site.psap(hold_for_s=1.5), await site.handset("alice")
    call = await site.ringing(alice)
    assert summary(psap)["attention"] == ["ringing", "new"]
    with speaking(psap, 1, "anna", TAKER_HZ):
        for refused in (psap.answer, psap.take, psap.hold, psap.release):
            with pytest.raises(OperatorError, match="anna"):
                refused(1, "ben")
        with pytest.raises(OperatorError, match="anna"):
            await psap.hang_up(1, "ben")
        await connected(alice, call)
        await alice.ear.hears(TAKER_HZ)
        assert (summary(psap)["taker"], summary(psap)["attention"]) == ("anna", [])

        psap.hold(1, "anna")
        assert summary(psap)["attention"] == ["held"]
        await alice.ear.is_asked_to_wait()
        await told(psap, events.Waiting, reason="it has been on hold for 1.5 s")
        psap.answer(1, "anna")
        psap.hold(1, "anna")
        psap.resume(1, "anna")
        await alice.ear.hears(TAKER_HZ)

    await told(psap, events.Waiting, reason="no sound comes from the page of anna")
    assert (summary(psap)["taker"], summary(psap)["attention"]) == ("", ["ringing"])
    with speaking(psap, 1, "ben", TARGET_HZ):
        await alice.ear.hears(TARGET_HZ)
        ending = asyncio.create_task(psap.hang_up(1, "ben"))
        await (await call.expect("BYE")).reply(200)
        await ending
    assert (summary(psap)["call"], summary(psap)["attention"]) == (None, [])


async def test_an_unanswered_call_goes_to_the_next_psap_and_is_missed_until_returned(site):
    psap, other, alice = await site.psap(), await site.psap(NEXT), await site.handset("alice")
    call = await site.ringing(alice)
    await told(other, events.Waiting)
    await told(psap, events.Missed)
    other.answer(1, "ben")
    await connected(alice, call)
    await hang_up_from(call)
    assert summary(psap)["attention"] == ["missed", "new"]

    psap.call_back(1, "anna")
    assert summary(psap)["call"]["state"] == "dialling"
    assert summary(psap)["attention"] == ["missed"]
    with speaking(psap, 1, "", TAKER_HZ):
        back = await picked_up(alice)
        await alice.ear.hears(TAKER_HZ)
        assert summary(psap)["attention"] == []
        await hang_up_from(back)


async def hang_up_from(leg):
    await (await leg.send("BYE")).expect(200)


async def test_text_is_taken_at_once_and_outlasts_a_call_back_that_is_stopped(site):
    psap, alice = await site.psap(), await site.handset("alice")
    texter = await Texter(alice).open(NO_MEDIA)
    await texter.say("I cannot speak")
    psap.call_back(1, "anna")
    await (back := await alice.expect("INVITE")).reply(180)
    await psap.hang_up(1, "anna")
    await back.expect("CANCEL")
    psap.reply(1, "Stay where you are", "anna")
    assert await texter.read() == "Stay where you are"
    assert (summary(psap)["line"], summary(psap)["attention"]) == ("text", ["unseen"])
    await hang_up_from(texter.call)


async def test_a_call_is_passed_to_another_psap_with_its_caller_and_location(site):
    psap, other = await site.psap(passed_silence_s=0.5), await site.psap(NEXT)
    alice = await site.handset("alice")
    call = await site.talking(psap, alice)
    psap.pass_on(1, f"sip:sos@{NEXT}:{site.ports.far}", "anna")
    await told(other, events.Opened, caller=alice.number, verified=True)
    await told(other, events.Located, latitude=50.8, longitude=-1.1)
    assert other.incidents[1].memory.identifiers == psap.incidents[1].memory.identifiers != []
    await alice.ear.hears(TAKER_HZ)  # while it rings there

    with speaking(other, 1, "ben", TARGET_HZ):
        await alice.ear.hears(TARGET_HZ)
        await told(other, events.Sound, state="arriving")
        assert summary(psap)["call"]["state"] == "passed"
        with pytest.raises(OperatorError, match="take it back first"):
            await psap.hang_up(1, "anna")
        await psap.close(1, "anna")
        await alice.ear.hears(TARGET_HZ)
        await until(
            lambda: other.calls_of(other.incidents[1])[0].voice.session.counters.sent > 30, 20
        )
        await other.hang_up(1, "ben")
    await (await call.expect("BYE")).reply(200)
    assert summary(psap)["attention"] == []
    assert "REFER" not in alice.received()


async def test_the_caller_stays_when_a_number_refuses_is_silent_or_hangs_up_at_once(site):
    psap, alice = await site.psap(pass_within_s=2), await site.handset("alice")
    nurse = await site.handset("nurse", TARGET_HZ)
    call = await site.talking(psap, alice)

    psap.pass_on(1, nurse.number, "anna")
    invite = await nurse.expect("INVITE")
    assert conveyed.read(invite.request).locations[0].centre.lat == 50.8
    assert alice.number in invite.request.get("subject")
    await invite.reply(486)
    await told(psap, events.NotPassed, reason="486 Busy Here")

    psap.pass_on(1, nurse.number, "anna")
    await (invite := await nurse.expect("INVITE")).reply(180)
    await invite.expect("CANCEL")
    await told(psap, events.NotPassed, reason="nobody answered within 2 s")
    await alice.ear.hears(TAKER_HZ)

    psap.pass_on(1, nurse.number, "anna")
    invite = await picked_up(nurse)
    await asyncio.gather(alice.ear.hears(TARGET_HZ), nurse.ear.hears(CALLER_HZ))
    await hang_up_from(invite)
    await told(psap, events.Waiting, reason=f"{nurse.number} hung up at once")
    psap.answer(1, "anna")
    await alice.ear.hears(TAKER_HZ)

    psap.pass_on(1, nurse.number, "anna")
    invite = await picked_up(nurse)
    await alice.ear.hears(TARGET_HZ)
    psap.answer(1, "anna")  # takes it back
    await (await invite.expect("BYE")).reply(200)
    await alice.ear.hears(TAKER_HZ)

    psap.pass_on(1, nurse.number, "anna")
    await (invite := await nurse.expect("INVITE")).reply(180)
    await hang_up_from(call)
    await invite.expect("CANCEL")
    assert not psap.transfers


async def test_a_call_passed_to_a_groups_outside_number_comes_back_when_that_falls_silent(site):
    psap, alice = await site.psap(passed_silence_s=1), await site.handset("alice")
    trunk = "127.0.0.1", site.ports.trunk
    peer = await site.ims.agent(
        f"sip:out@{GATEWAY}", host=GATEWAY, port=site.ports.far, proxy=trunk
    )
    call = await site.talking(psap, alice)
    psap.pass_on(1, "+44 (0)20 7946 0112", "anna")
    await told(psap, events.NotPassed, target=COASTGUARD)  # nothing is relayed to a peer unbidden
    psap.pass_on(1, "2000", "anna")
    invite = await peer.expect("INVITE")
    assert COASTGUARD in invite.request.uri
    await invite.reply(200, body=peer.offer())
    await told(psap, events.Waiting, reason="nothing has come from 2000 for 1 s")
    await (await invite.expect("BYE")).reply(200)
    await hang_up_from(call)
    assert summary(psap)["attention"] == ["missed"]


async def test_baresip_takes_a_passed_call_though_it_refuses_a_multipart_body(site, tool, tmp_path):
    psap, alice = await site.psap(), await site.handset("alice")
    nurse = await site.ims.subscriber("nurse")
    async with Baresip(tool("baresip"), tmp_path, tone_hz=TARGET_HZ) as phone:
        await phone.register(
            f"{nurse.user}@{site.ims.domain}", nurse.password, site.ims.network.sip
        )
        call = await site.talking(psap, alice)
        psap.pass_on(1, nurse.number, "anna")
        await phone.expect("CALL_INCOMING")
        await phone.command("accept")
        await asyncio.gather(phone.hears(CALLER_HZ), alice.ear.hears(TARGET_HZ))
        await hang_up_from(call)
        await phone.expect("CALL_CLOSED")


async def test_after_a_kill_a_call_rings_again_and_one_that_rang_is_missed(site, tmp_path):
    alice, bob, nurse = [await site.handset(name) for name in ("alice", "bob", "nurse")]
    async with PsapProcess(OURS, site.ports.far, "--desk", 0, "--data", tmp_path) as process:
        async with signed_in(process) as desk:
            call = await site.ringing(alice)
            (await desk.post("/incidents/1/answer")).raise_for_status()
            (await desk.post("/incidents/1/hold")).raise_for_status()
            assert (await desk.post("/incidents/1/answer")).status_code == 409
            await connected(alice, call)
        process.type(f"pass 1 {nurse.number}")
        onward = await picked_up(nurse)
        await process.expect("passed")
        unanswered = await site.ringing(bob)
        await process.expect("waiting", incident=2)
    await unanswered.cancel()

    psap = await site.psap(data=tmp_path)
    await (await onward.expect("BYE")).reply(200)
    await picked_up(alice)
    await alice.ear.is_asked_to_wait()
    assert summary(psap, 1)["attention"] == ["ringing"]
    assert summary(psap, 2)["attention"] == ["missed", "new"]
    with speaking(psap, 1, "anna", TAKER_HZ):
        await alice.ear.hears(TAKER_HZ)
        await hang_up_from(call)


@asynccontextmanager
async def signed_in(process):
    url = re.search(r"http://\S+", process.greeting)[0].rstrip("/")
    password = re.search(r"only this once: (\S+)", process.greeting)[1]
    async with httpx.AsyncClient(base_url=url, headers={"Origin": url}, trust_env=False) as desk:
        (await desk.post("/sign-in", json={"password": password})).raise_for_status()
        yield desk


async def test_with_ring_a_desk_answers_by_itself(site, tmp_path):
    alice, options = await site.handset("alice"), ("--desk", 0, "--data", tmp_path, "--ring", 0)
    async with PsapProcess(OURS, site.ports.far, *options):
        await connected(alice, call := await site.ringing(alice))
        await alice.ear.hears(425)
        await hang_up_from(call)
