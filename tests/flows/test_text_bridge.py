"""An ordinary SMS to an emergency number reaches a PSAP, or its sender is told to call."""

import asyncio

import httpx
import pytest
from tests.support.emergency import HILL_CELL, SOS, Region, in_cell
from tests.support.handset import Handset, cpim, queue_when
from tests.support.ims import refusal
from tests.support.scscfs import CALM
from tests.support.trails import PATIENCE_S, looking_on

from reprise.runtime.base.clock import now
from reprise.runtime.ports import claim_port
from reprise_contracts.bus.subjects import owned_key
from reprise_contracts.location import pidf
from reprise_contracts.location.shapes import Circle, Position
from reprise_contracts.log.emergency import Answered, Ended, Placed
from reprise_contracts.sip import multipart, sdp
from reprise_contracts.sip.message import Request
from reprise_contracts.sip.multipart import Part
from reprise_contracts.sms import aml, carried, rp, tp
from reprise_contracts.sms.text import join, split

ON_THE_HILL = in_cell(HILL_CELL)
ADVICE = "Your text did not reach the emergency services. Call 112 instead."
IDLE_S = 3
HOSTS = {"national": "127.0.0.31", "hill": "127.0.0.32"}


@pytest.fixture(scope="module")
def ports():
    with claim_port() as trunk, claim_port() as psap:
        yield trunk, psap


@pytest.fixture(scope="module")
async def network(start_network, ports):
    """Only the PSAP on the hill takes text."""
    trunk, port = ports
    national, hill = ({"name": name, "uri": f"sip:sos@{at}:{port}"} for name, at in HOSTS.items())
    return await start_network(
        {
            "listen": {"trunk": f"127.0.0.1:{trunk}"},
            "psap": [national, hill | {"cells": [HILL_CELL], "text": True}],
            "emergency": {"deadline": 5, "psap_progress": 3},
            "sms": {"emergency_idle": IDLE_S},
            "restoration": {"silence": CALM},
        }
    )


@pytest.fixture(scope="module")
async def area(network, ports):
    trunk, port = ports
    async with Region(network) as area, looking_on(network) as area.onlooker:
        for name, host in HOSTS.items():
            options = {"host": host, "port": port, "proxy": ("127.0.0.1", trunk)}
            setattr(area, name, await area.agent(f"sip:{name}@{host}", **options))
        yield area


@pytest.fixture
async def alice(area):
    return await Handset.of(area, "alice")


async def answered(psap, *parts):
    """Take the gateway's INVITE, with these parts beside the SDP of the 200."""
    call = await psap.expect("INVITE")
    await call.reply(200, *mixed(Part.of(sdp.CONTENT_TYPE, call.request.body), *parts))
    await call.expect("ACK")
    return call


def mixed(*parts):
    """Headers and body."""
    multipart.set_parts(carrier := Request("MESSAGE", SOS), parts)
    return {"Content-Type": carrier.get("content-type")}, carrier.body


async def heard(call, status=200):
    await (incoming := await call.expect("MESSAGE")).reply(status)
    return join(carried.user_data_in(incoming.request))


def sms(text):
    (data,) = split(text, 0)
    return bytes(rp.Data(1, False, "", tp.Deliver("112", now(), data)))


async def close(call):
    await (await call.send("BYE")).expect(200)


async def test_a_phone_that_can_hold_a_text_dialog_is_told_to(area):
    phone = await Handset.of(area, "alice", "+u.reprise.esms")
    as_sms = await phone.send(phone.pdu("112", "help"))
    for outgoing in (as_sms, await phone.agent.message("tel:112", "help")):
        response = await outgoing.expect(380)
        assert response.get("contact") == f"<{SOS}>" and b"<type>emergency" in response.body


async def test_the_gateway_holds_the_conversation_and_it_is_on_record(area, alice):
    await alice.submit("112", "help", ON_THE_HILL, report=True)
    await alice.submit("112", "я не могу говорить", ON_THE_HILL)
    call = await answered(area.hill, Part.of(rp.CONTENT_TYPE, sms("Where are you?")))
    invite = call.request
    assert (invite.uri, carried.kind_of(invite)) == (SOS, "text")
    assert f"tel:{alice.number}" in invite.get("p-asserted-identity")
    greeting = await alice.receive()
    assert (greeting.sender, greeting.user_data.text) == ("112", "Where are you?")
    assert [await heard(call), await heard(call, 202)] == ["help", "я не могу говорить"]
    assert (await alice.receive()).status == tp.Status.DELIVERED

    await (await call.send("MESSAGE", (), sms("Stay there"), rp.CONTENT_TYPE)).expect(202)
    await (await call.send("MESSAGE", (), "On our way 🚑".encode(), "text/plain")).expect(202)
    assert [await alice.read(), await alice.read()] == ["Stay there", "On our way 🚑"]

    await close(call)
    record = await area.record(invite, Ended, alice.number)
    assert (record[Placed].verified, record[Answered].psap) == (True, "hill")
    assert record[Ended].how == "the PSAP hung up"


async def test_a_softphone_is_bridged_too_and_an_idle_dialog_is_ended(area):
    alice, long = await area.registered("alice"), "I am locked in. " * 12
    await (await alice.message(SOS, long, ON_THE_HILL)).expect(202)
    call = await answered(area.hill)
    assert await heard(call) + await heard(call) == long
    await (await call.send("MESSAGE", (), long.encode(), "text/plain")).expect(202)
    await (reply := await alice.expect("MESSAGE")).reply(200)
    assert (reply.request.from_.uri.user, reply.request.body) == ("112", long.encode())

    await (await call.expect("BYE")).reply(200)
    record = await area.record(call.request, Ended, alice.number)
    assert record[Ended].how == "the gateway hung up"


async def test_the_gateway_does_not_vouch_for_a_cell_on_the_phones_word(area, alice):
    ((name, own),) = ON_THE_HILL
    await alice.submit("112", "help", [(name, f"{own}0;network-provided"), (name, own)])
    await heard(call := await answered(area.hill))
    await close(call)
    assert call.request.values(name) == [own]


async def test_after_the_psaps_bye_the_next_text_opens_a_new_dialog(area, alice):
    calls = []
    for text in ("first", "second"):
        await alice.submit("112", text, ON_THE_HILL)
        calls.append(call := await answered(area.hill))
        assert await heard(call) == text
        await close(call)
    assert calls[0].request.call_id != calls[1].request.call_id


async def test_what_cannot_be_passed_to_the_phone_is_refused_with_the_reason(area, alice):
    await alice.submit("112", "help", ON_THE_HILL)
    await heard(call := await answered(area.hill))
    assert "call it back" in refusal(await (await call.send("INVITE")).final(), 488)
    broken = await call.send("MESSAGE", (), sms("hello")[:-2], rp.CONTENT_TYPE)
    assert refusal(await broken.final(), 400).startswith("ipsmgw")
    assert refusal(await (await call.send("MESSAGE", (), b"GIF89a", "image/gif")).final(), 415)
    await (await call.send("MESSAGE", (), rp.Ack(1, False), rp.CONTENT_TYPE)).expect(200)
    await close(call)


async def test_a_psap_that_refuses_the_text_gets_a_bye_and_in_the_end_the_sender_is_told(
    area, alice
):
    await alice.submit("112", "help", ON_THE_HILL)
    for _ in range(3):
        call = await answered(area.hill)
        assert await heard(call, 500) == "help"
        await (await call.expect("BYE")).reply(200)
    assert await alice.read() == ADVICE


async def test_a_psap_that_falls_silent_is_given_up_within_seconds(area, alice):
    await alice.submit("112", "help", ON_THE_HILL)
    first = await area.hill.expect("INVITE")  # which gets a 100, and no more
    await first.expect("CANCEL")
    second = await answered(area.hill)
    await second.expect("MESSAGE")
    await (await second.expect("BYE")).reply(200)
    third = await answered(area.hill)
    assert await heard(third) == "help"
    await close(third)


async def test_where_no_psap_takes_text_the_sender_is_told_to_call(area, alice):
    await alice.submit("112", "help", report=True)
    advice = await alice.receive()
    assert (advice.sender, advice.user_data.text) == ("112", ADVICE)
    assert (await alice.receive()).status == tp.Status.REMOTE_ERROR


async def test_in_a_network_with_no_psap_for_text_even_a_phone_with_the_tag_is_told_to_call(ims):
    alice = await Handset.of(ims, "alice", "+u.reprise.esms")
    await alice.submit("112", "help")
    assert await alice.read() == ADVICE


async def test_an_aml_text_reaches_the_psap_and_its_position_is_given_by_held(area, alice):
    await alice.submit("112", "help", ON_THE_HILL)
    await heard(call := await answered(area.hill))
    text = aml.write(Circle(Position(54.76397, -0.18305), 50), now())
    await alice.submit("112", text, ON_THE_HILL)
    assert await heard(call) == text

    url = call.request.values("geolocation")[-1].strip("<>")
    transport = httpx.AsyncHTTPTransport(local_address=area.hill.host, verify=False)
    async with httpx.AsyncClient(transport=transport, trust_env=False) as client:
        async with asyncio.timeout(PATIENCE_S):  # the LRF is told beside the dialog
            while b"Circle" not in (document := (await client.get(url)).content):
                pass
    (location,), _ = pidf.salvage(document, 100_000)
    assert location.shape == Circle(Position(54.76397, -0.18305), 50)
    await close(call)


@pytest.mark.apart("ipsmgw")
async def test_the_conversation_goes_on_when_the_gateway_is_killed(area, alice):
    await alice.submit("112", "first", ON_THE_HILL)
    call = await answered(area.hill)
    incoming = await call.expect("MESSAGE")
    await alice.submit("112", "second", ON_THE_HILL)
    await area.network.kill("ipsmgw")
    await incoming.reply(200)
    reply = await call.send("MESSAGE", (), b"Hold on", "text/plain")
    await area.network.start("ipsmgw")
    await reply.expect(202)
    assert (await heard(call), await alice.read()) == ("second", "Hold on")
    await queue_when(area.network, owned_key(alice.number, "112"), lambda queue: not queue.texts)
    await close(call)


@pytest.mark.parametrize(
    ("direction", "place", "psap"),
    [("sendrecv", [], "national"), ("sendrecv", ON_THE_HILL, "hill"), ("inactive", [], None)],
)
async def test_a_call_with_an_sms_in_it_is_refused_only_if_it_has_no_audio(
    area, alice, direction, place, psap
):
    offer = Part.of(sdp.CONTENT_TYPE, bytes(alice.agent.offer(direction)))
    headers, body = mixed(offer, Part.of(rp.CONTENT_TYPE, bytes(alice.pdu("112", "help"))))
    outgoing = await alice.agent.invite(SOS, headers | dict(place), body)
    if psap:
        incoming = await getattr(area, psap).expect("INVITE", call_id=outgoing.request.call_id)
        await incoming.reply(200)
        await outgoing.expect(200)
        await outgoing.ack()
    else:
        assert "call instead" in refusal(await outgoing.final(), 488)


async def test_a_text_in_cpim_reaches_the_psap_and_no_text_gets_415(area):
    alice = await area.registered("alice")
    for kind, body in (("image/png", b"x"), ("message/cpim", b"rubbish"), ("text/plain", b"")):
        response = await (await alice.send("MESSAGE", "tel:112", (), body, kind)).final()
        assert refusal(response, 415) and "text/plain" in response.get("accept")
    words = cpim(b"Content-Type: text/plain\r\n\r\nhelp")
    await (await alice.send("MESSAGE", "tel:*67112", ON_THE_HILL, words, "message/cpim")).expect(
        202
    )
    call = await answered(area.hill)
    assert await heard(call) == "help"
    await close(call)
