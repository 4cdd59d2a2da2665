"""The phone against a far end that the test plays, for what a healthy network never does."""

import asyncio

import pytest
import uvloop
from tests.support.phones import Handset

from reprise.endpoints.agent import Password, UserAgent
from reprise.runtime.ports import claim_port
from reprise_contracts.sms import rp, tp
from reprise_contracts.sms.text import split

AT, BOB = 1773497366000, "+447700900002"


@pytest.fixture
async def far():
    async with UserAgent("sip:far@127.0.0.1") as made:
        yield made


@pytest.fixture
async def phone(far):
    user = "sip:alice@ims.example.net", Password("alice", "secret")
    hasty = {"report_wait_s": 0.2, "retry_s": 0.01, "patience_s": 0.05}
    async with Handset(("127.0.0.1", far.port), *user, transport="udp", **hasty) as made:
        register = await far.expect("REGISTER")
        contact = register.request.get("contact")
        assert all(tag in contact for tag in ("+g.3gpp.smsip", "+u.reprise.esms", "gsma:imei"))
        await register.reply(200, {"Contact": contact, "Expires": 600})
        yield made


async def send(far, phone, pdu):
    message = await far.send("MESSAGE", phone.agent, (), bytes(pdu), rp.CONTENT_TYPE)
    await message.expect(200)
    return message.request


async def take(far, status=202):
    await (incoming := await far.expect("MESSAGE")).reply(status)
    return incoming.request


async def pick_up(far):
    await (invite := await far.expect("INVITE")).reply(200)
    await invite.expect("ACK")
    return invite


async def test_an_sms_is_submitted_again_until_it_has_its_ack(far, phone):
    phone.text(BOB, "Hello")
    pdus = [rp.read((await take(far, status)).body) for status in (503, 202, 202)]
    assert len({(pdu.tpdu.reference, pdu.tpdu.user_data.text) for pdu in pdus}) == 1
    assert [pdu.tpdu.reject_duplicates for pdu in pdus] == [False, True, True]
    await send(far, phone, rp.Ack(pdus[0].reference, False))
    await phone.expect("submitted")

    expired = tp.StatusReport(pdus[0].tpdu.reference, BOB, AT, AT, tp.Status.EXPIRED)
    await send(far, phone, rp.Data(1, False, "", expired))
    await phone.expect("failed", "expired")
    assert not phone.all("delivered")


async def test_each_delivery_is_acknowledged_and_a_text_is_shown_once(far, phone):
    first, second = split(long := "x" * 200, 9)
    (yes,) = split("yes", 0)
    deliveries = [(second, 0), (yes, 1), (yes, 1), (first, 0), (second, 0), (yes, 2)]
    for reference, (data, seconds) in enumerate(deliveries):
        deliver = tp.Deliver(BOB, AT + 1000 * seconds, data)
        delivery = await send(far, phone, rp.Data(reference, False, "", deliver))
        report = await take(far)
        assert rp.read(report.body) == rp.Ack(reference, True, tp.DeliverReport())
        assert report.get("in-reply-to") == delivery.call_id
    assert phone.received() == ["yes", long, "yes"]

    await send(far, phone, b"\x01\x2a\x00")
    assert rp.read((await take(far)).body) == rp.Error(42, True, 96)


async def test_a_text_in_a_dialog_is_repeated_and_outlives_the_dialog(far, phone):
    phone.text("112", "Help")
    first = await pick_up(far)
    bodies = [(await take(far, status)).body for status in (408, 480, 500, 481)]
    second = await pick_up(far)
    bodies.append((await take(far)).body)
    await phone.expect("delivered")
    assert len(set(bodies)) == 1 and first.request.call_id != second.request.call_id


async def test_a_psap_that_reads_no_sms_gets_plain_text(far, phone):
    phone.text("112", words := "🔥" * 100)
    await pick_up(far)
    await take(far, 415)
    plain = await take(far)
    assert (plain.content_type, plain.body.decode()) == ("text/plain", words)
    await phone.expect("delivered")


async def test_a_text_that_crosses_the_bye_is_neither_confirmed_nor_called_lost(far, phone):
    phone.text("112", "Help")
    invite = await pick_up(far)
    await take(far)
    await phone.expect("delivered")
    await phone.hang_up()
    await (await invite.send("MESSAGE", (), b"Too late", "text/plain")).expect(480)
    assert not phone.received()


async def test_hanging_up_gives_up_a_text_and_says_so(far, phone):
    phone.text("112", "A mistake")
    await (invite := await far.expect("INVITE")).reply(180)
    await phone.expect("ringing")
    await phone.hang_up()
    await invite.expect("CANCEL")
    await phone.expect("failed", "you hung up")
    assert not phone.all("fallback")


@pytest.mark.parametrize("run", [asyncio.run, uvloop.run])
async def test_an_agent_has_freed_its_port_when_it_is_closed(run):
    async def twice(port):
        for _ in range(2):
            async with UserAgent("sip:far@127.0.0.1", port=port) as agent:
                assert agent.port == port

    with claim_port() as port:
        await asyncio.to_thread(run, twice(port))
