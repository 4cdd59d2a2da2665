"""Conferences of real softphones, and of a handset whose messages are replayed."""

from contextlib import AsyncExitStack
from itertools import count

import pytest
from tests.support import tones
from tests.support.baresip import Baresip
from tests.support.captures import DOMAIN, OPC, K, Replay, imsi, number
from tests.support.conference import replacing, statuses_in
from tests.support.rtp_end import RtpEnd
from tests.support.scscfs import CALM

from reprise.cli.scratch import ScratchNetwork
from reprise.media.codecs import shortfall
from reprise_contracts.sip import sdp
from reprise_contracts.sip.dialog import Dialog

pytestmark = [pytest.mark.slow, pytest.mark.skipif(bool(shortfall()), reason=shortfall())]

SETTINGS = {
    "domain": DOMAIN,
    "ipsec": {"enabled": False},
    "restoration": {"silence": CALM},
    "room": [{"number": "8000"}],
}
SUBSCRIBERS = "\n".join(
    [
        "number,password,imsi,k,opc",
        f"{number(5)},,{imsi(5)},{K.hex()},{OPC.hex()}",
        *(f"200{n},secret,,," for n in range(1, 8)),
    ]
)


@pytest.fixture(scope="module")
async def network(tool, tmp_path_factory):
    tool("baresip")
    async with ScratchNetwork(tmp_path_factory.mktemp("ims"), SETTINGS, SUBSCRIBERS) as network:
        yield network


@pytest.fixture
async def softphone(network, tool, tmp_path):
    async with AsyncExitStack() as held:

        async def start(user, tone_hz, codec=None):
            phone = Baresip(tool("baresip"), tmp_path / user, tone_hz=tone_hz, codec=codec)
            await held.enter_async_context(phone)
            await phone.register(f"{user}@{DOMAIN}", "secret", network.sip)
            return phone

        yield start


async def test_three_baresips_on_three_codecs_each_record_the_others_and_not_itself(softphone):
    codecs = {440: "AMR-WB", 700: "AMR", 1150: "PCMU"}
    phones = [await softphone(f"200{n}", *each) for n, each in enumerate(codecs.items(), 1)]
    for phone in phones:
        await phone.command("dial", f"sip:8000@{DOMAIN}")
        await phone.expect("CALL_ESTABLISHED")
    for phone in phones:
        await phone.hears(*codecs.keys() - {phone.tone_hz})
        sound, rate = phone.recording()
        shares = {hertz: tones.shares(sound, hertz, rate) for hertz in codecs}
        own = shares.pop(phone.tone_hz)
        in_company = sum(shares.values()) > 0.9  # before that, a prompt may have any pitch
        assert own[in_company.argmax() :].mean() < tones.UNHEARD
        assert f"Set audio decoder: {codecs[phone.tone_hz]} " in phone.output
    for phone in phones:
        await phone.command("hangup")


class Merger:
    """A Qualcomm handset. No capture has a merge, so its REFERs are as Android writes them."""

    def __init__(self, replay, voice):
        self._replay, self._voice, self._serials = replay, voice, count()

    def g711(self, direction="sendrecv"):
        """baresip cannot take the handset's own packing of AMR."""
        port, version = self._voice.session.port, next(self._serials)
        return bytes(sdp.offer(self._replay.host, port, direction, version=version))

    async def call(self, uri, body=None):
        """With the captured INVITE. Gives it, and what waits for the answer."""
        invite = self._replay.load("invite")
        invite.uri = uri
        invite.set("To", f"<{uri}>")
        invite.set("Call-ID", f"{next(self._serials)}_{invite.call_id}")
        invite.set("Route", invite.first("route"))
        port = b"m=audio %d" % self._voice.session.port
        invite.set_body(sdp.CONTENT_TYPE, body or invite.body.replace(b"m=audio 50056", port))
        return await self._send(invite)

    async def answered(self, invite):
        response = await self._replay.response(invite, 200)
        await self._send((dialog := Dialog.as_client(invite, response)).ack(invite))
        return dialog, response

    async def ask(self, dialog, method, status, headers=(), body=b""):
        request = dialog.request(method)
        for name, value in {
            "Contact": self._replay.load("invite").get("contact"),
            **dict(headers),
        }.items():
            request.add(name, value)
        if body:
            request.set_body(sdp.CONTENT_TYPE, body)
        await self._replay.response(await self._send(request), status)
        if method == "INVITE":
            await self._send(dialog.ack(request))

    async def notified(self, wanted):
        while True:
            await self._replay.accept(notify := await self._replay.request("NOTIFY"))
            if wanted(notify):
                return notify

    async def _send(self, request):
        via = self._replay.load("invite").get("via")
        request.set("Via", f"{via}{next(self._serials)}")
        return await self._replay._send("invite", request)


@pytest.mark.parametrize("holds", [False, True], ids=["active", "held"])
async def test_a_handset_merges_its_calls_with_two_baresips(shared, network, softphone, holds):
    users = ("2006", "2007") if holds else ("2004", "2005")
    bob, carol = await softphone(users[0], 700), await softphone(users[1], 1150)
    async with Replay(shared / "data/handsets", network.sip, "qualcomm", 5) as replay:
        await replay.register()
        with RtpEnd(440, "AMR-WB", host=replay.host) as voice:
            handset, held = Merger(replay, voice), {}
            for user, phone in zip(users, (bob, carol), strict=True):
                invite = await handset.call(uri := f"sip:{user}@{DOMAIN}", handset.g711())
                await phone.expect("CALL_INCOMING")
                await phone.command("accept")
                held[uri], _ = await handset.answered(invite)
                if holds:
                    await handset.ask(held[uri], "INVITE", 200, body=handset.g711("sendonly"))

            invite = await handset.call(f"sip:mmtel@conf-factory.{DOMAIN}")
            focus, response = await handset.answered(invite)
            assert "isfocus" in response.addresses("contact")[0].params
            voice.answer(response)
            await handset.ask(focus, "SUBSCRIBE", 200, {"Event": "conference", "Expires": 3600})
            for uri, dialog in held.items():
                headers = {
                    "Refer-To": replacing(uri, dialog.id),
                    "Referred-By": f"<tel:{number(5)}>",
                }
                await handset.ask(focus, "REFER", 202, headers)
                await handset.notified(lambda notify: notify.body == b"SIP/2.0 200 OK\r\n")
                await handset.ask(dialog, "BYE", 200)

            await voice.hears(700, 1150)
            if not holds:  # baresip 1.0 records nothing more once it has been held
                await bob.hears(440, 1150)
                await carol.hears(440, 700)
            await bob.command("hangup")
            last = await handset.notified(lambda notify: b"disconnected" in notify.body)
            assert [statuses_in(last)[uri] for uri in held] == ["disconnected", "connected"]
            await handset.ask(focus, "BYE", 200)
            await carol.expect("CALL_CLOSED")
