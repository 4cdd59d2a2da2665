"""What a desk is told that nobody has dealt with, and what a taker may pass a call to."""

from contextlib import AsyncExitStack

import pytest
from tests.support.psap import NO_MEDIA, Texter
from tests.support.taking import summary, told

from reprise.endpoints.agent import UserAgent
from reprise.endpoints.psap import Options, Psap
from reprise.endpoints.psap import incident as events
from reprise.endpoints.psap.attention import outstanding
from reprise.endpoints.psap.incident import MOST_EVENTS, Incident
from reprise.endpoints.psap.onward import invite_to, target_of
from reprise.runtime.base.errors import OperatorError
from reprise_contracts.location import conveyed
from reprise_contracts.sip import sdp

NUMBER = "+447700900001"
OPENED = events.Opened(NUMBER, True, "sos.fire", "", "call", "127.0.0.1")
TEXT, FAILED = events.Texted("Help"), events.Delivery(1, "failed")


def reply(number, text="Where?", automatic=False):
    return events.Replied(number, text, automatic)


def incident_of(*story):
    incident = Incident(1, lambda event: None)
    for what in (OPENED, *story):
        incident.note(what)
    return incident


@pytest.mark.parametrize(
    ("story", "reasons"),
    [
        ([], "new"),
        ([events.Taken("anna")], ""),
        ([events.Taken("anna"), OPENED], "new"),
        ([events.Missed(), events.Taken("anna")], "missed"),
        ([events.Missed(), events.CallingBack("tel:1")], "missed"),
        ([events.Missed(), events.CallingBack("tel:1"), events.Joined("anna")], ""),
        ([TEXT, reply(1, automatic=True)], "unseen unanswered new"),
        ([TEXT, events.Seen(2, "anna")], "unanswered new"),
        ([TEXT, events.Seen(2, "anna"), TEXT, reply(1)], "unseen"),
        ([TEXT, TEXT, events.Acknowledged(2, "anna")], "unseen unanswered"),
        ([reply(1), FAILED, TEXT], "unseen unanswered undelivered"),
        ([reply(1), FAILED, reply(2, "Other words")], "undelivered"),
        ([reply(1), FAILED, reply(2)], ""),
        ([reply(1), FAILED, events.Missed(), events.Acknowledged(4, "anna")], ""),
        ([TEXT, events.Missed(), events.Closed()], ""),
    ],
)
def test_each_thing_needs_attention_until_a_taker_deals_with_that_thing(story, reasons):
    assert outstanding(incident_of(*story)).reasons == reasons.split()


def test_a_long_text_counts_once_and_is_new_again_with_each_part():
    begun = events.TextBegun("One […]", 7)
    incident = incident_of(begun, events.Seen(2, "anna"), events.Texted("One two", 7))
    assert (outstanding(incident).unseen, outstanding(incident).unanswered) == ([4], [4])


def test_an_id_stays_with_its_event_when_older_ones_are_dropped():
    incident = incident_of(*[events.VoiceAsked()] * MOST_EVENTS, TEXT)
    assert outstanding(incident).unseen == [MOST_EVENTS + 2]


@pytest.fixture
async def room(request):
    async with AsyncExitStack() as held:
        options = Options("127.0.0.31", 0, staffed=True, patience_s=getattr(request, "param", 0.01))
        psap = await held.enter_async_context(Psap(options))
        proxy = psap.agent.host, psap.agent.port
        yield psap, await held.enter_async_context(UserAgent(f"sip:{NUMBER}@a.test", proxy=proxy))


VERIFIED = {"P-Asserted-Identity": f"<tel:{NUMBER}>"}


async def test_one_callers_incidents_are_linked_but_not_by_a_mere_claim(room):
    psap, phone = room
    for headers in (VERIFIED, {}, VERIFIED):
        await (await phone.invite("urn:service:sos", headers)).expect(180)
    assert [summary(psap, number)["related"] for number in (1, 2, 3)] == [[3], [], [1]]


async def test_closing_warns_and_is_refused_if_a_text_crosses_it(room):
    psap, phone = room
    texter = await Texter(phone).open(NO_MEDIA, headers=VERIFIED)
    await texter.say("Help")
    known = summary(psap)["last"]
    psap.see(1, known, "anna")
    assert summary(psap)["close_warning"] == "A text has had no reply."
    await texter.say("He is back")
    with pytest.raises(OperatorError, match="new text"):
        await psap.close(1, "anna", known)
    await psap.close(1, "anna", summary(psap)["last"])
    assert summary(psap)["attention"] == []


async def test_a_texter_who_calls_or_adds_voice_rings_though_a_taker_has_the_incident(room):
    psap, phone = room
    texter = await Texter(phone).open(NO_MEDIA, headers=VERIFIED)
    psap.take(1, "anna")
    await (call := await phone.invite("urn:service:sos", VERIFIED)).expect(180)
    assert summary(psap)["attention"] == ["ringing", "new"]
    await psap.hang_up(1, "anna")
    await call.expect(480)
    assert summary(psap)["line"] == "text"

    await (await texter.call.send("INVITE")).expect(200)
    await told(psap, events.Waiting, reason="the caller has voice, and nobody is on the line")
    psap.answer(1, "ben")
    assert summary(psap)["taker"] == "ben"


async def test_a_call_that_rings_long_says_so_again(room, monkeypatch):
    monkeypatch.setattr("reprise.endpoints.psap.ringing._REMIND_EVERY_S", 0.01)
    call = await room[1].invite("urn:service:sos")
    for _ in range(3):
        await call.expect(180)


async def test_a_call_with_no_audio_agreed_also_rings_again_without_a_page(room, monkeypatch):
    monkeypatch.setattr("reprise.endpoints.psap.voice._DESERTED_AFTER", 0)
    psap, phone = room
    unusable = b"v=0\r\nc=IN IP4 127.0.0.1\r\nm=audio 4000 RTP/AVP 18\r\n"
    await (await phone.invite("urn:service:sos", (), unusable)).expect(180)
    psap.answer(1, "anna")
    await told(psap, events.Waiting, reason="no sound comes from the page of anna")


@pytest.mark.parametrize("room", [30], indirect=True)
async def test_an_answer_that_a_cancel_overtakes_is_a_missed_call(room):
    psap, phone = room
    headers = {"Require": "100rel"}  # with no PRACK, the 200 waits
    await (call := await phone.invite("urn:service:sos", headers)).expect(180)
    await call.cancel()
    psap.answer(1, "anna")
    await told(psap, events.Missed)


AGENT = UserAgent("sip:psap@127.0.0.31:5060", host="127.0.0.31", port=5060)


@pytest.mark.parametrize(
    ("typed", "target"),
    [
        (" +44 (0)20 7946-0112\n", "tel:+442079460112"),
        ("tel:2000", "tel:2000"),
        ("<sip:sos@192.0.2.32:5070;transport=tcp>", "sip:sos@192.0.2.32:5070;transport=tcp"),
        ("sip:nurse@ims.example.net", "sip:nurse@ims.example.net"),
    ],
)
def test_a_target_is_read_as_people_write_it(typed, target):
    assert str(target_of(typed, AGENT)) == target


@pytest.mark.parametrize(
    "typed", ["", "the nurse", "sip:", "sip:a@b\r\nX: y", "sip:a@b?X=y", "sip:sos@127.0.0.31"]
)
def test_what_is_no_target_is_refused(typed):
    with pytest.raises(OperatorError, match=r"give a number|is this PSAP"):
        target_of(typed, AGENT)


def test_passing_on_gives_the_latest_position_with_its_date_and_the_address():
    address = {"country": "GB", "RD": "Quay Street"}
    incident = incident_of(
        events.Located("call", "first", 50.0, -1.0, 500, address),
        events.Located("call", "second", 50.8, -1.1, 20, method="GPS", dated=1_700_000_000_000),
    )
    target = target_of("2000", AGENT)
    invite = invite_to(target, AGENT, incident, sdp.offer("127.0.0.31", 4000), plain=False)
    fix, civic = conveyed.read(invite).locations
    assert (fix.centre.lat, fix.radius_m, fix.method) == (50.8, 20, "GPS")
    assert fix.timestamp == "2023-11-14T22:13:20+00:00"
    assert dict(civic.shape.fields) == address


def test_passing_on_vouches_for_no_claim_and_keeps_a_callers_words_in_one_header():
    incident = incident_of(
        events.Opened(NUMBER, False, "sos.fire", "", "call", "127.0.0.1"),
        events.Located("call", "Quay 4\r\nX-Forged: 1"),
    )
    target = target_of("sip:sos@192.0.2.32", AGENT)
    invite = invite_to(target, AGENT, incident, sdp.offer("127.0.0.31", 4000), plain=False)
    assert (invite.uri, invite.has("p-asserted-identity")) == ("urn:service:sos.fire", False)
    assert b"\nX-Forged" not in bytes(invite).partition(b"\r\n\r\n")[0]
    assert "(unverified), Quay 4" in invite.get("subject")
    assert "Quay 4" in conveyed.read(invite).locations[0].description
