"""An emergency call moves to the circuit network, and the PSAP sees one unbroken dialog."""

import asyncio

import pytest
from tests.support.emergency import SOS, TRANSFER, fresh_imei, with_imei
from tests.support.ims import hang_up, pick_up, refusal, ring
from tests.support.trails import PATIENCE_S

from reprise.runtime.log import decode
from reprise_contracts.bus import subjects
from reprise_contracts.log.emergency import Ended, HandedOver
from reprise_contracts.log.session import SESSIONS
from reprise_contracts.sip.message import Request
from reprise_contracts.sip.sdp import parse_sdp

RADIO_LOST = {"Reason": 'SIP;cause=503;text="Bearer lost"'}
HUNG_UP = {"Reason": "Q.850;cause=16"}
TEXT = b"m=text 11000 RTP/AVP 98\r\na=rtpmap:98 t140/1000\r\n"


def media_host(message):
    sdp = parse_sdp(message.body)
    return sdp.address(sdp.active[0])


def origin(message):
    """Without its version, and the version."""
    words = parse_sdp(message.body).lines[1].split()
    return words[:2] + words[3:], int(words[2])


class Scene:
    """One call. `old` is the phone's INVITE, `far` that as the PSAP has it, `new` the MSC's."""

    def __init__(self, region, phone):
        self.region, self.phone, self.imei = region, phone, fresh_imei()
        self.psap, self.msc = region.national, region.msc

    async def ring(self, body=None):
        headers = with_imei(self.phone, self.imei)
        self.old, self.far = await ring(self.phone, self.psap, SOS, headers, body)
        await self.logged(lambda session: session.psap)

    async def connect(self, body=None):
        await self.ring(body)
        await pick_up(self.old, self.far)
        await self.logged(lambda session: session.answered)

    async def logged(self, holds):
        """No message waits for the log, but a handover reads it."""
        pattern = subjects.owned(SESSIONS.kind, self.imei[:-2].replace("-", ""))
        async with asyncio.timeout(PATIENCE_S):
            while True:
                stored = [each async for each in self.region.onlooker.log.read(pattern)]
                if stored and holds(SESSIONS.replay([decode(SESSIONS, stored[-1])])):
                    return
                await asyncio.sleep(0.02)

    async def ask(self, sender=None):
        sender = sender or self.msc
        self.new = await sender.invite(f"tel:{TRANSFER}", with_imei(sender, self.imei))
        return self.new

    async def accept(self):
        await pick_up(self.new, moved := await self.far.expect("INVITE"))
        assert media_host(moved.request) == self.msc.host
        assert media_host(self.new.response) == self.psap.host
        return moved.request

    async def hand_over(self):
        await self.ask()
        return await self.accept()

    async def released(self):
        await (await self.old.expect("BYE")).reply(200)

    async def converse(self, near):
        """Each kind of request, each way, between the PSAP and the leg that has the call."""
        for sender, receiver in ((near, self.far), (self.far, near)):
            message = await sender.send("MESSAGE", (), b"help", "text/plain")
            await (came := await receiver.expect("MESSAGE")).reply(200)
            await message.expect(200)
            assert came.request.body == b"help"

            update = await sender.send("UPDATE", (), sender.agent.offer())
            await (came := await receiver.expect("UPDATE")).reply(200, (), receiver.agent.offer())
            assert media_host(came.request) == sender.agent.host
            assert media_host(await update.expect(200)) == receiver.agent.host

            invite = await sender.send("INVITE", {"Supported": "100rel"})
            await (came := await receiver.expect("INVITE")).reply(183, reliably=True)
            prack = await invite.prack(await invite.expect(183))
            await (await receiver.expect("PRACK")).reply(200)
            await prack.expect(200)
            await pick_up(invite, came)

            invite = await sender.send("INVITE")
            await (await receiver.expect("INVITE")).reply(180)
            await invite.expect(180)
            await invite.cancel()
            await receiver.expect("CANCEL")
            await invite.expect(487)

    async def end(self, sender, receiver, headers=()):
        bye = await sender.send("BYE", headers)
        await (await receiver.expect("BYE")).reply(200)
        await bye.expect(200)
        self.check_dialog()

    def check_dialog(self):
        first = self.far.request
        came = [seen.message for seen in self.psap.history if not seen.sent]
        requests = [m for m in came if isinstance(m, Request) and m.call_id == first.call_id]
        assert {each.from_.tag for each in requests} == {first.from_.tag}
        assert {each.to.tag for each in requests[1:]} == {self.far.tag}
        numbers = [each.cseq[0] for each in requests if each.method not in ("ACK", "CANCEL")]
        assert numbers == sorted(set(numbers))
        assert [each.method for each in requests].count("BYE") <= 1

    async def record(self, last):
        return await self.region.record(self.old.request, last)


@pytest.fixture
async def scene(region):
    return Scene(region, await region.unregistered())


async def test_the_media_moves_in_the_same_session_and_the_old_leg_is_released(scene):
    head, _, audio = bytes(scene.phone.offer()).partition(b"m=")
    await scene.connect(head + TEXT + b"m=" + audio)
    moved = await scene.hand_over()
    session, version = origin(scene.far.request)
    assert origin(moved) == (session, version + 1)
    assert [(m.kind, m.port) for m in parse_sdp(moved.body).media] == [("text", 0), ("audio", 9)]
    assert [m.kind for m in parse_sdp(scene.new.response.body).media] == ["audio"]
    await scene.released()
    await scene.end(scene.new, scene.far)
    assert (await scene.record(HandedOver))[HandedOver].to == "msc"
    assert (await scene.record(Ended))[Ended].how == "the caller hung up"


async def test_the_eatf_sees_the_first_ack_and_so_continues_the_session_in_it(scene):
    await scene.ring(b"")
    await scene.far.reply(200, body=scene.psap.offer())
    await scene.old.expect(200)
    await scene.old.ack(body=scene.phone.offer())
    session, version = origin((await scene.far.expect("ACK")).request)
    await scene.logged(lambda session: session.phone.received)
    assert origin(await scene.hand_over()) == (session, version + 1)
    await scene.end(scene.far, scene.new)
    await scene.released()


async def test_every_request_passes_both_ways_before_and_after(scene):
    await scene.connect()
    await scene.converse(scene.old)
    await scene.hand_over()
    await scene.converse(scene.new)
    await scene.released()
    await scene.end(scene.far, scene.new)


async def test_another_eatf_hands_over_a_call_that_a_dead_one_anchored(region):
    scene = Scene(region, await region.registered("alice"))
    await scene.connect()
    (anchoring,) = region.network.pids("eatf")
    await region.network.start("eatf")
    await region.network.kill(anchoring)
    await scene.hand_over()
    await scene.released()
    await scene.end(scene.far, scene.new)


async def test_no_such_call_is_480(scene):
    refusal(await (await scene.ask()).final(), 480)
    refusal(await (await scene.msc.invite(f"tel:{TRANSFER}")).final(), 480)
    await scene.connect()
    await hang_up(scene.old, scene.psap)
    await scene.logged(lambda session: session.ended)
    refusal(await (await scene.ask()).final(), 480)


async def test_only_a_trusted_peer_may_ask(region, scene):
    await scene.connect()
    refusal(await (await scene.ask(region.stranger)).final(), 403)
    for phone in (scene.phone, await region.registered("mallory")):
        refusal(await (await scene.ask(phone)).final(), 403, 404)
    bye = await scene.old.send("BYE")
    came = await scene.psap.expect(call_id=scene.old.request.call_id)
    assert came.request.method == "BYE"
    await came.reply(200)
    await bye.expect(200)


@pytest.mark.parametrize("status", [488, 500, 487])
async def test_the_old_leg_stands_if_the_psap_refuses_or_the_msc_cancels(scene, status):
    await scene.connect()
    await scene.ask()
    moved = await scene.far.expect("INVITE")
    if status == 487:
        await moved.reply(183)
        await scene.new.expect(183)
        await scene.new.cancel()
    else:
        await moved.reply(status)
    await scene.new.expect(status)
    await scene.converse(scene.old)
    await scene.end(*((scene.old, scene.far) if status == 488 else (scene.far, scene.old)))


async def test_a_failed_handover_can_be_followed_by_a_good_one(scene):
    await scene.connect()
    await scene.ask()
    await (await scene.far.expect("INVITE")).reply(488)
    await scene.new.expect(488)
    await scene.hand_over()
    await scene.end(scene.far, scene.new)
    await scene.released()


async def test_a_handover_that_meets_the_psaps_own_invite_is_tried_again(scene):
    await scene.connect()
    own = await scene.far.send("INVITE")
    came = await scene.old.expect("INVITE")
    await scene.ask()
    await (await scene.far.expect("INVITE")).reply(491)
    await pick_up(own, came)
    await scene.accept()
    await scene.end(scene.new, scene.far, HUNG_UP)
    await scene.released()


async def test_a_handover_that_meets_the_phones_invite_leaves_its_ack_right(scene):
    await scene.connect()
    own = await scene.old.send("INVITE")
    came = await scene.far.expect("INVITE")
    await scene.ask()
    await (await scene.far.expect("INVITE")).reply(500, {"Retry-After": 1})
    await scene.old.send("INFO")
    await (await scene.far.expect("INFO")).reply(200)
    await pick_up(own, came)
    await scene.accept()
    await scene.end(scene.far, scene.new)
    await scene.released()


async def test_glare_between_the_ends_is_theirs_to_settle(scene):
    await scene.connect()
    await scene.hand_over()
    ends = scene.new, scene.far
    invites = [await end.send("INVITE") for end in ends]
    for end in ends:
        await (await end.expect("INVITE")).reply(491)
    for invite in invites:
        await invite.expect(491)
    await pick_up(await scene.new.send("INVITE"), await scene.far.expect("INVITE"))
    await scene.end(scene.new, scene.far, HUNG_UP)
    await scene.released()


@pytest.mark.parametrize("phone_is_lost", [False, True])
async def test_a_handover_while_the_psap_rings_follows_its_answer(scene, phone_is_lost):
    await scene.ring()
    if phone_is_lost:
        await scene.old.cancel(RADIO_LOST["Reason"])
        await scene.old.expect(487)
    await (await scene.ask()).expect(180)
    await scene.far.reply(200)
    await scene.far.expect("ACK")
    await scene.accept()
    await scene.end(scene.far, scene.new)
    if not phone_is_lost:
        await scene.released()


@pytest.mark.parametrize("cause", [408, 480, 503])
async def test_the_psap_is_held_when_the_old_leg_drops_just_before(scene, cause):
    await scene.connect()
    await (await scene.old.send("BYE", {"Reason": f"SIP ;cause={cause}"})).expect(200)
    await scene.hand_over()
    await scene.end(scene.new, scene.far)
    assert scene.phone.received() == []


async def test_the_psap_can_hang_up_between_the_legs(scene):
    await scene.connect()
    await (await scene.old.send("BYE", RADIO_LOST)).expect(200)
    await (await scene.far.send("BYE")).expect(200)
    assert (await scene.record(Ended))[Ended].how == "the PSAP hung up"
    refusal(await (await scene.ask()).final(), 480)


async def test_the_old_legs_bye_does_not_reach_the_psap(scene):
    await scene.connect()
    await scene.hand_over()
    await (await scene.old.send("BYE")).expect(200)
    await scene.converse(scene.new)
    await scene.end(scene.new, scene.far)


async def test_the_phone_can_take_the_call_back(scene):
    await scene.connect()
    moved = await scene.hand_over()
    back = await scene.old.send("INVITE", {"Reason": "SIP;cause=487"})
    await pick_up(back, came := await scene.far.expect("INVITE"))
    assert media_host(came.request) == scene.phone.host
    assert origin(came.request) == (origin(moved)[0], origin(moved)[1] + 1)
    await (await scene.new.expect("BYE")).reply(200)
    await scene.converse(scene.old)
    await scene.end(scene.old, scene.far)


async def test_the_call_goes_back_to_the_phone_if_the_msc_lets_go(scene):
    await scene.connect()
    await scene.hand_over()
    await (await scene.new.send("BYE", {"Reason": "Q.850;cause=31"})).expect(200)
    await (back := await scene.far.expect("INVITE")).reply(200)
    await scene.far.expect("ACK")
    assert media_host(back.request) == scene.phone.host
    await scene.converse(scene.old)
    await scene.end(scene.far, scene.old)
