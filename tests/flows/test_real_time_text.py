"""Real-time text between our phone and our PSAP: direct, and through a relay or a handover."""

import asyncio
from contextlib import AsyncExitStack

import pytest
from tests.support import policy
from tests.support.emergency import TRANSFER, with_imei
from tests.support.ims import Ims
from tests.support.phones import Desk, Handset, eventually, happened
from tests.support.psap import PsapProcess
from tests.support.rtp_end import RtpEnd
from tests.support.rtpengine import running_rtpengine

from reprise.cli.scratch import until
from reprise.endpoints import psap
from reprise.endpoints.phone import Options, commands
from reprise.endpoints.phone.voice import Voice
from reprise.endpoints.psap import realtime
from reprise.endpoints.psap.attention import outstanding
from reprise.endpoints.psap.incident import Ended, MediaSet, RealTime, Trouble, Typed, Typing
from reprise.media.negotiation import sdp_in
from reprise.runtime.base.errors import OperatorError
from reprise.runtime.ports import claim_port

POOL, PSAP, MSC, RELAY = "127.47.0.0/24", "127.47.1.1", "127.47.1.2", "127.47.1.3"


async def converse(phone, desk, words):
    incident = desk.incident_of(phone)
    phone.type(f"{words}x\b\n")
    desk.type(incident.number, f"re: {words}")
    await eventually(incident, Typed, by="caller", text=words)
    await phone.expect("typed", f"re: {words}")


async def with_text(phone, desk):
    await phone.expect("rtt", "on")
    await eventually(incident := desk.incident_of(phone), RealTime, state="on")
    return incident


def straight_to(desk, **options):
    return Handset((PSAP, desk.agent.port), **options)


async def test_text_alone_is_answered_at_once_and_shows_as_it_is_typed(monkeypatch):
    seen, options = [], psap.Options(PSAP, 0, first_reply="Where are you?", staffed=True)
    async with (
        Desk(options, [lambda event: seen.append(event.what)]) as desk,
        straight_to(desk, rtt="alone") as phone,
    ):
        await phone.call("112")
        incident = await with_text(phone, desk)
        phone.type("Gate 8")
        await until(lambda: Typing("caller", "Gate 8") in seen, 20)
        monkeypatch.setattr(realtime, "PAUSE_S", 0)
        phone.type("\b7")
        await eventually(incident, Typed, by="caller", text="Gate 7")
        await phone.expect("typed", "Where are you?")
        assert outstanding(incident).reasons == ["unseen", "unanswered", "new"]
        assert incident.opened.kind == "text"
        assert not happened(incident, Typing | MediaSet | Trouble)
        assert not phone.all("voice") + phone.all("received")

        desk.type(incident.number, "Stay", "anna", done=False)
        with pytest.raises(OperatorError, match="anna has incident 1"):
            desk.type(incident.number, "Run", "ben")
        with pytest.raises(OperatorError, match="at most 500"):
            desk.type(incident.number, "x" * 501)
        await phone.expect("typing", "Stay")
        await desk.hang_up(incident.number)
        await phone.expect("typed", "Stay")
        assert happened(incident, Typed)[-1] == Typed("psap", "Stay")


@pytest.mark.parametrize("by", ["phone", "psap"])
async def test_either_side_adds_text_to_a_dialog_for_sms_and_no_sound_with_it(by):
    async with Desk(psap.Options(PSAP, 0)) as desk, straight_to(desk, form="inactive") as phone:
        await phone.deliver("I cannot speak")
        with pytest.raises(OperatorError, match="no real-time text"):
            phone.type("hello")
        await commands.perform(commands.parse("rtt"), phone) if by == "phone" else desk.add_text(1)
        incident = await with_text(phone, desk)
        assert not phone.all("voice") + happened(incident, MediaSet)

        desk.add_voice(1)
        await phone.expect("voice", "on")
        await commands.perform(commands.parse("type <b>Gate 7"), phone)
        await eventually(incident, Typed, text="<b>Gate 7")


async def test_a_last_line_goes_before_the_bye_and_a_call_back_offers_text_again():
    async with (
        Desk(psap.Options(PSAP, 0)) as desk,
        straight_to(desk, rtt="with-voice", auto_answer=True) as phone,
    ):
        await phone.call("112")
        incident = await with_text(phone, desk)
        phone.type("Bye")
        await phone.hang_up()
        await eventually(incident, Ended)
        assert happened(incident, Typed) == [Typed("caller", "Bye")]

        incident.memory.callback_uri = phone.agent.contact
        desk.call_back(incident.number)
        await eventually(incident, RealTime, 2, state="on")


@pytest.mark.slow
@pytest.mark.parametrize("rtt", ["alone", "with-voice"])
async def test_an_unfinished_line_and_the_stream_outlive_a_kill(tmp_path, rtt):
    with claim_port() as port:
        async with Handset((PSAP, port), rtt=rtt, transport="udp") as phone:
            async with PsapProcess(PSAP, port, "--data", tmp_path) as first:
                await phone.call("112")
                await phone.expect("rtt", "on")
                phone.type("Fire\nat gate")
                await first.expect("typing", text="at gate")
            async with Desk(psap.Options(PSAP, port, data=tmp_path)) as desk:
                await eventually(incident := desk.incidents[1], RealTime, 2, state="on")
                assert [each.text for each in happened(incident, Typed)] == ["Fire", "at gate"]
                await eventually(
                    incident, Trouble, text="what the caller typed while the PSAP was down is lost"
                )
                phone.type("seven\n")
                desk.type(1, "Help is coming")
                await until(lambda: happened(incident, Typed)[-1].text.endswith("seven"), 20)
                await phone.expect("typed", "Help is coming")
                assert desk.calls_of(incident)[0].talking == (rtt == "with-voice")


@pytest.fixture(scope="module")
async def site(start_network, tool, tmp_path_factory):
    """A call is refused here if the PCRF refuses its bearer, and the PCRF refuses any for text."""
    async with AsyncExitStack() as held:
        trunk, control = held.enter_context(claim_port()), held.enter_context(claim_port())
        folder, enter = tmp_path_factory.mktemp("relay"), held.enter_async_context
        pcrf = await enter(policy.running("rx"))
        relay = await enter(running_rtpengine(tool("rtpengine"), folder, control, RELAY))
        settings = pcrf.settings | {
            "listen": {"trunk": f"127.0.0.1:{trunk}"},
            "policy": {"networks": [POOL], "on_failure": "refuse"},
            "media": {"relays": [f"127.0.0.1:{control}"], "when": "always", "transcode": True},
            "psap": [{"name": "city", "uri": f"sip:sos@{PSAP}:{trunk}"}],
            "peer": [{"name": "msc", "address": f"{MSC}:{trunk}", "trusted": True}],
            "emergency": {"deadline": 5, "transfer_number": TRANSFER},
        }
        ims = await enter(Ims(await start_network(settings)))
        ims.pcrf, ims.relay, ims.desk = pcrf, relay, await enter(Desk(psap.Options(PSAP, trunk)))
        ims.msc = await ims.agent(
            f"sip:msc@{MSC}", host=MSC, port=trunk, proxy=("127.0.0.1", trunk)
        )
        yield ims


async def mobile(site, held, number, **options):
    owner = await site.subscriber("user")
    phone = Handset.of(site, owner, host=f"127.47.0.{number}", **options)
    await held.enter_async_context(phone)
    await phone.expect("registered")
    phone.host = phone.options.host
    return phone


@pytest.mark.slow
@pytest.mark.parametrize("rtt", ["alone", "with-voice", "on-request"])
async def test_text_passes_the_relay_and_a_pcrf_that_refuses_it(site, rtt):
    async with AsyncExitStack() as held:
        alice = await mobile(site, held, 1, rtt=rtt)
        bob = await mobile(site, held, 2, auto_answer=True)
        await alice.call(bob.number)
        await alice.expect("connected")
        if rtt == "on-request":
            await until(lambda: bob.all("sound"), 20)
            bob.add_text()
        for phone in (alice, bob):
            await phone.expect("rtt", "on")
            assert phone._calls[0].voice.text.stream.far.host == RELAY
            phone.type(f"å {phone.number[-4:]}\n")
        for phone, other in ((alice, bob), (bob, alice)):
            assert (await phone.expect("typed")).text == f"å {other.number[-4:]}"
            if rtt != "alone":
                await phone.expect("sound")
                assert [each.kind for each in site.pcrf.call_of(phone).streams.values()] == [
                    "audio"
                ]
    await site.pcrf.until_no_calls()


@pytest.mark.slow
async def test_text_passes_a_relay_that_transcodes_the_voice_beside_it(site):
    async with AsyncExitStack() as held:
        alice, told = await mobile(site, held, 5, rtt="with-voice", codecs=["PCMA"]), []
        owner = await site.subscriber("bob")
        bob = await site.registered(owner, host="127.47.0.6")
        media = Voice(Options((bob.host, 0), host=bob.host, codecs=("G722",)), told.append)
        held.callback(media.close)
        await alice.call(owner.number)
        await (await bob.expect("INVITE")).reply(488)
        again = await bob.expect("INVITE")
        await again.reply(200, body=media.answer(sdp_in(again.request)))
        media.follow()
        await alice.expect("sound")
        alice.type("Hello")
        media.text.stream.write("Hi\u2028")
        await alice.expect("typed", "Hi")
        await until(lambda: any(getattr(each, "text", "") == "Hello" for each in told), 20)
        await asyncio.gather(alice.hang_up(), confirm_bye(bob))


async def confirm_bye(agent):
    await (await agent.expect("BYE")).reply(200)


async def hand_over(site, phone, offer):
    imei = f"{phone.options.imei[:8]}-{phone.options.imei[8:]}-0"
    invite = await site.msc.invite(f"tel:{TRANSFER}", with_imei(site.msc, imei), offer)
    answer = await invite.expect(200)
    await invite.ack()
    return invite, answer


@pytest.mark.slow
@pytest.mark.parametrize("rtt", ["alone", "with-voice"])
async def test_a_handover_to_an_access_with_no_text_ends_it_and_says_so(site, rtt):
    async with AsyncExitStack() as held:
        phone, circuit = (
            await mobile(site, held, 3, rtt=rtt),
            held.enter_context(RtpEnd(700, host=MSC)),
        )
        await phone.call("112")
        incident = await with_text(phone, site.desk)
        await converse(phone, site.desk, "Fire")
        site.desk.type(incident.number, "y" * 400, done=False)

        invite, answer = await hand_over(site, phone, circuit.offer())
        circuit.settle(answer)
        await circuit.hears(425)
        await eventually(incident, RealTime, state="off")
        assert "NOT SENT: yyy" in happened(incident, Trouble)[-1].text
        with pytest.raises(OperatorError, match="no real-time text"):
            site.desk.type(incident.number, "Hello?")
        await (await invite.send("BYE", {"Reason": "Q.850;cause=16"})).expect(200)
        await eventually(incident, Ended)


@pytest.mark.slow
async def test_text_follows_a_handover_to_an_access_that_has_it(site):

    async with AsyncExitStack() as held:
        phone, told = await mobile(site, held, 4), []
        await phone.call("112")
        await phone.expect("sound")
        site.desk.add_text(site.desk.incident_of(phone).number)
        incident = await with_text(phone, site.desk)
        await converse(phone, site.desk, "Fire")

        gateway = Voice(Options((MSC, 0), host=MSC), told.append)
        held.callback(gateway.close)
        gateway.text.stream.offers.wanted = True
        invite, answer = await hand_over(site, phone, gateway.offer())
        gateway.settle(sdp_in(answer))
        gateway.follow()
        gateway.text.stream.write("Gate 7\u2028")
        site.desk.type(incident.number, "Stay there")
        await eventually(incident, Typed, by="caller", text="Gate 7")
        await until(lambda: any(getattr(each, "text", "") == "Stay there" for each in told), 20)
        assert happened(incident, RealTime) == [RealTime("on")]
        await (await invite.send("BYE", {"Reason": "Q.850;cause=16"})).expect(200)
        await eventually(incident, Ended)
