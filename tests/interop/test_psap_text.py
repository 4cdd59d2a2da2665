"""The answering point's side of emergency text, called directly by our own agent."""

import asyncio
from contextlib import AsyncExitStack, closing

import pytest
from tests.support.psap import NO_MEDIA, PsapProcess, Texter, position, submit

from reprise.cli.scratch import until
from reprise.endpoints.agent import UserAgent
from reprise.endpoints.psap import Options, Psap
from reprise.endpoints.psap import incident as told
from reprise.media.negotiation import sdp_in
from reprise.media.sounds import tone
from reprise.media.stream import Stream
from reprise.runtime.base.errors import OperatorError
from reprise.runtime.ports import claim_port
from reprise_contracts.location.shapes import Circle, Position
from reprise_contracts.sip import sdp
from reprise_contracts.sip.multipart import Part
from reprise_contracts.sms import aml, carried, rp
from reprise_contracts.sms.text import join, split

pytestmark = pytest.mark.slow

HOST, NUMBER = "127.0.0.31", "+447700900001"
VERIFIED = {"P-Asserted-Identity": f"<tel:{NUMBER}>"}
GREETING = "Emergency services. Where are you?"
LONG = "Smoke on the stairs 🔥 " * 8 + "<b>third</b> floor"


class Desk:
    def __init__(self, held):
        self.held, self.events = held, []

    async def open(self, **options):
        enter = self.held.enter_async_context
        self.network = await enter(UserAgent("sip:caller@ims.example.net"))
        options = Options(HOST, 0, resend_after_s=0.01, patience_s=0.5, **options)
        self.psap = await enter(Psap(options, [self.events.append]))
        self.network.proxy = HOST, self.psap.agent.port
        self.held.callback(setattr, self.network, "deliver", lambda bye: bye.refuse(200))
        return self

    async def texter(self, *parts, headers=VERIFIED):
        return await Texter(self.network).open(*parts, headers=headers)

    def all(self, kind, **fields):
        whats = [event.what for event in self.events if isinstance(event.what, kind)]
        return [w for w in whats if all(getattr(w, k) == v for k, v in fields.items())]

    async def told(self, kind, **fields):
        try:
            await until(lambda: self.all(kind, **fields), 10)
        except TimeoutError:
            raise AssertionError(f"no {kind.__name__} {fields} in {self.events}") from None

    @property
    def texts(self):
        return [what.text for what in self.all(told.Texted)]


@pytest.fixture
async def desk():
    async with AsyncExitStack() as held:
        yield Desk(held).open


@pytest.mark.parametrize("in_answer", [False, True], ids=["reply apart", "reply in the 200"])
@pytest.mark.parametrize("in_invite", [False, True], ids=["text apart", "text in the INVITE"])
@pytest.mark.parametrize("form", ["no SDP", "inactive", "no m= line"])
async def test_each_form_is_answered_in_kind_and_carries_text(desk, form, in_invite, in_answer):
    desk = await desk(first_reply=GREETING, reply_in_answer=in_answer)
    inactive = Part.of(sdp.CONTENT_TYPE, bytes(desk.network.offer("inactive")))
    parts = {"no SDP": [], "inactive": [inactive], "no m= line": [NO_MEDIA]}[form]
    first = [submit(split("help", 0)[0], 200)] if in_invite else []
    phone = await desk.texter(*parts, *first, headers={"Emergency-Text": "sms"})

    answer = sdp_in(phone.call.response)
    directions = answer and [answer.direction(media) for media in answer.media]
    assert directions == {"no SDP": None, "inactive": ["inactive"], "no m= line": []}[form]
    assert join(carried.user_data_in(phone.call.response)) == (GREETING if in_answer else "")
    if not in_answer:
        assert await phone.read() == GREETING
    await desk.told(told.Delivery, reply=1, state="accepted" if in_answer else "delivered")
    await phone.say(LONG)
    desk.psap.reply(1, LONG)
    assert await phone.read() == LONG
    assert desk.texts == ["help"] * in_invite + [LONG]
    assert not desk.all(told.Trouble) and not desk.all(told.MediaSet)


async def test_with_no_offer_and_no_hint_a_caller_may_decline_voice_and_write(desk):
    desk = await desk(first_reply=GREETING)
    call = await desk.network.invite("urn:service:sos", body=b"")
    assert sdp_in(await call.expect(200)).active
    await call.ack(body=desk.network.offer("inactive"))
    await (await call.send("MESSAGE", (), "hjälp".encode(), "text/plain")).expect(200)
    greeting = (await call.expect("MESSAGE")).request
    assert (greeting.content_type, greeting.body.decode()) == ("text/plain", GREETING)
    assert desk.texts == ["hjälp"]


async def test_a_repeat_is_dropped_and_the_same_words_again_are_not(desk):
    phone = await (desk := await desk()).texter(NO_MEDIA)
    for reference in 7, 7, 8:
        await phone.send(submit(split("yes", 0)[0], reference))
    assert desk.texts == ["yes", "yes"]


async def test_a_long_text_that_lacks_a_part_is_shown_as_far_as_it_came(desk):
    phone = await (desk := await desk()).texter(NO_MEDIA)
    await phone.send(submit(split("a" * 200, 9)[0], 1))
    await desk.told(told.TextBegun, text="a" * 153 + "[…]")


async def test_replies_keep_their_order_and_their_pdu_through_failures(desk):
    phone = await (desk := await desk()).texter(NO_MEDIA)
    for _ in range(3):
        desk.psap.reply(1, "ok")
    bodies = []
    for status in 503, 408, 480, 202, 403, 415, 200:
        await (message := await phone.call.expect("MESSAGE")).reply(status)
        bodies.append(message.request.body)
    await desk.told(told.Delivery, reply=3)
    states = [(what.reply, what.state) for what in desk.all(told.Delivery)]
    assert states == [(1, "retrying"), (1, "accepted"), (2, "failed"), (3, "delivered")]
    assert len(set(bodies[:4])) == 1 and bodies[-1] == b"ok"
    assert len({rp.read(body).tpdu.at for body in bodies[:-1]}) == 3


async def test_a_reply_that_the_end_of_the_call_overtakes_is_marked_as_failed(desk):
    phone = await (desk := await desk()).texter(NO_MEDIA)
    desk.psap.reply(1, "Stay there")
    await (await phone.call.send("BYE")).expect(200)
    await desk.told(told.Delivery, state="failed", reason="the call has ended")

    desk.psap.reply(1, "Hello?")  # outside any dialog, to a far end that is no gateway of ours
    for status in (503, 415, 200):
        message = await desk.network.expect("MESSAGE")
        while message.request.in_dialog:
            message = await desk.network.expect("MESSAGE")
        await message.reply(status)
    assert (message.request.uri, message.request.body) == (f"tel:{NUMBER}", b"Hello?")
    await desk.told(told.Delivery, reply=2, state="delivered")


async def test_a_broken_pdu_gets_its_cause_and_costs_nothing_else(desk):
    broken = Part.of(rp.CONTENT_TYPE, submit(split("lost", 0)[0], 42).body[:-3])
    phone = await (desk := await desk()).texter(broken, submit(split("first", 0)[0], 200))
    refusal = await phone.send(broken, expect=400)
    assert "the SMS cannot be read" in refusal.get("warning")
    assert rp.read(refusal.body) == rp.Error(42, False, rp.Cause.INVALID_INFORMATION)
    await phone.send(Part.of("image/png", b"?"), expect=415)
    await phone.say("second")
    assert desk.texts == ["first", "second"]


async def test_location_comes_in_the_invite_by_update_by_publish_and_as_aml(desk):
    cid = {"Geolocation": "<cid:here@phone>"}
    phone = await (desk := await desk()).texter(NO_MEDIA, position(51, 0, 10), headers=cid)
    await phone.send(position(52, 0, 20), method="UPDATE", headers=cid)
    await phone.send(position(53, 0, 30), method="PUBLISH", headers={"Event": "presence"})
    await phone.say(aml.write(Circle(Position(54, 1), 40), 0))
    await phone.send(submit(aml.as_data(aml.write(Circle(Position(55, 1), 50), 0), 9000), 99))
    places = [(what.latitude, what.radius_m) for what in desk.all(told.Located)]
    assert places == [(51, 10), (52, 20), (53, 30), (54, 40), (55, 50)]
    assert not desk.texts and not desk.all(told.Trouble)


@pytest.mark.parametrize("by", ["psap", "caller"])
async def test_either_side_adds_voice_and_text_goes_on(desk, by):
    phone = await (desk := await desk()).texter(NO_MEDIA)
    stream = desk.held.enter_context(closing(Stream("127.0.0.1", tone(440), lambda _: None)))
    desk.network.media_port = stream.port
    if by == "psap":
        desk.psap.add_voice(1)
        await (await phone.call.expect("INVITE")).reply(200)
    else:
        await (offer := await phone.call.send("INVITE")).expect(200)
        await offer.ack()
    await until(lambda: stream.received)
    await phone.say("I hear you")
    assert desk.texts == ["I hear you"]


async def test_where_voice_is_refused_a_call_back_rings_beside_the_text(desk):
    phone = await (desk := await desk()).texter(NO_MEDIA)
    desk.psap.add_voice(1)
    await (await phone.call.expect("INVITE")).reply(488)
    await desk.told(told.Trouble)
    desk.psap.call_back(1)
    await (back := await desk.network.expect("INVITE")).reply(200)
    assert back.request.uri == f"tel:{NUMBER}"
    desk.psap.reply(1, "That is us")
    assert await phone.read() == "That is us"


async def test_only_a_verified_number_continues_its_open_conversation(desk):
    desk = await desk()
    first = await desk.texter(NO_MEDIA)
    second = await desk.texter(NO_MEDIA)
    await (await first.call.expect("BYE")).reply(200)
    await desk.texter(NO_MEDIA, headers={"From": f"<tel:{NUMBER}>;tag=1"})
    desk.psap.reply(1, "Help is there")
    closing = asyncio.create_task(desk.psap.close(1))
    assert await second.read() == "Help is there"
    await (await second.call.expect("BYE")).reply(200)
    await closing
    await desk.texter(NO_MEDIA)
    assert [e.incident for e in desk.events if isinstance(e.what, told.Opened)] == [1, 1, 2, 3]


async def test_a_disk_that_refuses_is_told_of_and_keeps_no_text_from_the_desk(desk, tmp_path):
    phone = await (desk := await desk(data=tmp_path)).texter(NO_MEDIA)
    database = desk.psap.store._db
    database.execute("PRAGMA query_only = ON")
    await phone.say("one")
    assert desk.texts == ["one"] and "not being saved" in desk.all(told.Trouble)[0].text
    database.execute("PRAGMA query_only = OFF")
    await phone.say("two")
    [(_, _, saved)] = desk.psap.store.incidents(1)
    assert saved == desk.events
    with pytest.raises(OperatorError, match="is in use"):
        await Psap(Options(HOST, 0, data=tmp_path)).__aenter__()


async def test_while_the_disk_refuses_only_an_incidents_latest_events_wait_for_it(desk, tmp_path):
    await (desk := await desk(data=tmp_path)).texter(NO_MEDIA)
    incident, database = desk.psap.incidents[1], desk.psap.store._db
    count = "SELECT count(*) FROM events"
    (before,) = database.execute(count).fetchone()
    database.execute("PRAGMA query_only = ON")
    for serial in range(told.MOST_EVENTS + 50):
        incident.note(told.Texted(str(serial)))
    database.execute("PRAGMA query_only = OFF")
    incident.note(told.Texted("the last"))
    assert database.execute(count).fetchone() == (before + told.MOST_EVENTS,)
    [(_, _, saved)] = desk.psap.store.incidents(1)
    assert saved == list(incident.events)


async def test_a_call_that_was_talking_at_a_kill_is_offered_audio_again(tmp_path):
    with claim_port() as port, closing(Stream("127.0.0.1", tone(440), lambda _: None)) as stream:
        async with UserAgent("sip:caller@ims.example.net", proxy=(HOST, port)) as network:
            async with PsapProcess(HOST, port, "--data", tmp_path) as psap:
                await (call := await network.invite("urn:service:sos")).expect(200)
                await call.ack()
                await psap.expect("media")
            async with PsapProcess(HOST, port, "--data", tmp_path):
                network.media_port = stream.port
                await (await call.expect("INVITE")).reply(200)
                await until(lambda: stream.received)


@pytest.mark.parametrize("stop", ["kill", "terminate"])
async def test_a_conversation_and_its_dialog_outlive_the_process(tmp_path, stop):
    begun, rest = split("b" * 200, 5)
    with claim_port() as port:
        async with UserAgent("sip:caller@ims.example.net", proxy=(HOST, port)) as network:
            async with PsapProcess(HOST, port, "--data", tmp_path) as psap:
                phone = await Texter(network).open(NO_MEDIA, headers=VERIFIED)
                await phone.send(submit(split("once", 0)[0], 1))
                await phone.send(submit(begun, 2))
                psap.type("reply 1 Which Door? #2")
                unanswered = await phone.call.expect("MESSAGE")
                getattr(psap.process, stop)()
                await psap.process.wait()
            async with PsapProcess(HOST, port, "--data", tmp_path) as psap:
                await (again := await phone.call.expect("MESSAGE")).reply(200)
                assert again.request.body == unanswered.request.body
                assert join(carried.user_data_in(again.request)) == "Which Door? #2"
                await psap.expect("delivery", incident=1, state="delivered")
                await phone.send(submit(split("once", 0)[0], 1))
                await phone.send(submit(rest, 3))
                assert (await psap.expect("text", incident=1))["text"] == "b" * 200
    assert {path.stat().st_mode & 0o777 for path in tmp_path.iterdir()} == {0o600}
