"""SMS over IP: what the gateway has accepted arrives, once and in order, or is reported lost."""

from contextlib import suppress

import pytest
from tests.support.handset import Handset, cpim, handsets, queue_when
from tests.support.ims import Ims, account, fresh_number, refusal
from tests.support.scscfs import CALM

from reprise.runtime.base.clock import now
from reprise.runtime.ports import claim_port
from reprise_contracts.sms import rp, tp
from reprise_contracts.sms.errors import Cause
from reprise_contracts.sms.text import OCTETS, UserData, join, split
from reprise_contracts.sms.times import Absolute

MOST_QUEUED = 6
PEER = "127.0.0.41"
LONG = "The quick brown 🦊 jumps over the lazy dog. " * 4


@pytest.fixture(scope="module")
async def network(start_network, trunk_port):
    return await start_network(
        {
            "country": "GB",
            "listen": {"trunk": f"127.0.0.1:{trunk_port}"},
            "peer": [{"name": "stranger", "address": f"{PEER}:5060"}],
            "sms": {"retry": 0.1, "centre": "+999123"},
            "limits": {"queued_texts": MOST_QUEUED},
            "restoration": {"silence": CALM},
        }
    )


@pytest.fixture(scope="module")
def trunk_port():
    with claim_port() as port:
        yield port


@pytest.fixture
async def ims(network):
    async with Ims(network) as view:
        yield view


@pytest.fixture
async def pair(ims):
    return await handsets(ims, "alice", "bob")


async def shown(softphone):
    """The next text on a softphone, with its sender."""
    await (incoming := await softphone.expect("MESSAGE")).reply(200)
    return incoming.request.from_.target, incoming.request.body.decode()


# From handset to handset


async def test_the_same_words_sent_twice_have_different_time_stamps(pair):
    alice, bob = pair
    stamps = []
    for _ in range(2):
        await (await alice.agent.message(bob.agent, "yes")).expect(202)
    for _ in range(2):
        await (incoming := await bob.agent.expect("MESSAGE")).reply(200)
        pdu = rp.read(incoming.request.body)
        stamps.append(pdu.tpdu.at)
        await bob.send(rp.Ack(pdu.reference, True))
    assert stamps[0] < stamps[1]


async def test_a_submission_gets_202_and_then_a_report_that_names_it(pair):
    alice, bob = pair
    outgoing = await alice.send(alice.pdu(bob, "hello", reference=42))
    accepted = await outgoing.expect(202)
    report = (await alice.agent.expect("MESSAGE")).request
    assert not accepted.body
    assert report.get("in-reply-to") == outgoing.request.call_id != report.call_id
    ack = rp.read(report.body)
    assert (type(ack), ack.reference, ack.from_phone) == (rp.Ack, 42, False)
    assert isinstance(ack.report, tp.SubmitReport)


async def test_a_text_is_delivered_and_its_sender_gets_the_status_report(pair):
    alice, bob = pair
    await alice.submit(bob, "hello", reference=7, report=True)
    incoming = await bob.offered()
    assert incoming.request.get("accept-contact") == "*;+g.3gpp.smsip;require;explicit"
    assert incoming.request.get("request-disposition") == "no-fork"
    assert rp.read(incoming.request.body).centre == "+999123"
    text = await bob.take(incoming)
    assert (text.sender, text.user_data.text, text.report) == (alice.number, "hello", True)
    status = await alice.receive()
    assert (status.reference, status.recipient, status.at) == (7, bob.number, text.at)
    assert status.status == tp.Status.DELIVERED


async def test_text_and_coding_arrive_unchanged(pair):
    alice, bob = pair
    texts = ["こんにちは", "A", "ok", "1234567", "12345678", "x" * 160, "@€{}", ""]
    for data in [*(split(text, 0)[0] for text in texts), UserData(OCTETS, bytes(range(140)))]:
        await alice.submit(bob, data)
        assert (await bob.receive()).user_data == data


async def test_a_short_number_is_not_marked_international_and_can_be_answered(ims):
    desk, bob = await Handset.of(ims, "desk", number="1501"), await Handset.of(ims, "bob")
    await desk.submit(bob, "your key is here")
    incoming = await bob.offered()
    assert bytes.fromhex("04815110") in incoming.request.body
    await bob.submit((await bob.take(incoming)).sender, "thanks")
    assert await desk.read() == "thanks"


async def test_any_service_centre_will_do_and_a_national_number_too(ims, pair):
    alice, bob = pair
    for centre, uri in [
        ("", "tel:+1234"),
        ("0", f"sip:{ims.domain}"),
        ("+15550100", "sip:+15550100@smsc.example.org;user=phone"),
    ]:
        pdu = alice.pdu(bob.number.replace("+44", "0"), uri, centre=centre)
        assert isinstance(await alice.exchange(pdu, uri=uri), rp.Ack)
        assert await bob.read() == uri


async def test_what_cannot_be_taken_gets_an_rp_error_with_its_cause(pair):
    alice, bob = pair
    whole = bytes(alice.pdu(bob, "hello", reference=9))
    deliver = rp.Data(9, False, "", tp.Deliver(bob.number, now(), split("forged", 0)[0]))
    for pdu, cause in [
        (whole[:-3], Cause.INVALID_INFORMATION),
        (whole[:2], Cause.INVALID_INFORMATION),
        (b"\x07\x09", Cause.UNKNOWN_TYPE),
        (deliver, Cause.INCORRECT_MESSAGE),
        (alice.pdu(fresh_number(), "who?", reference=9), Cause.UNASSIGNED_NUMBER),
        (alice.pdu("", "who?", reference=9), Cause.UNASSIGNED_NUMBER),
        (alice.pdu("a b%\r\n;>", "who?", reference=9), Cause.UNASSIGNED_NUMBER),
        (alice.pdu(bob, "for the SIM", reference=9, pid=0x7F), Cause.TRANSFER_REJECTED),
    ]:
        assert await alice.exchange(pdu) == rp.Error(9, False, cause), pdu
    assert isinstance(await alice.exchange(b"\0"), rp.Error)
    await alice.submit(bob, "only this")
    assert await bob.read() == "only this"


async def test_a_text_that_is_submitted_again_arrives_once_but_one_may_say_yes_twice(pair):
    alice, bob = pair
    pdu = await alice.submit(bob, "yes")
    assert await bob.read() == "yes"
    assert isinstance(await alice.exchange(pdu), rp.Ack)
    await alice.submit(bob, "no")
    await alice.submit(bob, "yes")
    assert [await bob.read(), await bob.read()] == ["no", "yes"]


# The queue


async def test_texts_wait_in_order_for_an_absent_phone_until_the_queue_is_full(ims):
    alice, bob = await Handset.of(ims, "alice"), await Handset.of(ims, "bob", register=False)
    carol = await ims.registered("carol")
    for n in range(MOST_QUEUED):
        await alice.submit(bob, str(n))
    assert (await alice.exchange(alice.pdu(bob, "too many"))).cause == Cause.CONGESTION
    response = await (await carol.message(bob.agent, "too many")).final()
    assert refusal(response, 480) == "ipsmgw: the recipient has too many texts waiting"

    await bob.agent.register()
    texts = [await bob.receive() for _ in range(MOST_QUEUED)]
    assert [text.user_data.text for text in texts] == [*map(str, range(MOST_QUEUED))]
    assert [text.more for text in texts] == [True] * (MOST_QUEUED - 1) + [False]


async def test_a_text_is_tried_again_until_the_phone_takes_it(pair):
    alice, bob = pair
    await alice.submit(bob, "first")
    await (await bob.offered()).reply(486)
    refused = await bob.take(await bob.offered(), Cause.TEMPORARY_FAILURE)
    taken = await bob.receive()
    assert taken == refused  # with the same time stamp, by which a phone knows a repeat
    await alice.submit(bob, "second")
    assert await bob.read() == "second"


async def test_a_text_that_the_phone_will_never_take_is_reported_and_holds_up_no_other(pair):
    alice, bob = pair
    for n in range(3):
        await alice.submit(bob, str(n), report=n < 2)
    await (await bob.offered()).reply(415)
    await bob.take(await bob.offered(), Cause.PROTOCOL_ERROR)
    assert await bob.read() == "2"
    assert [(await alice.receive()).status for _ in range(2)] == [tp.Status.REMOTE_ERROR] * 2


async def test_a_phone_with_a_full_memory_gets_its_text_when_it_has_room(ims, pair):
    alice, bob = pair
    await alice.submit(bob, "hello")
    await bob.take(await bob.offered(), Cause.MEMORY_FULL)
    queue = await queue_when(ims.network, bob.number, lambda queue: not queue.attempt)
    assert queue.due_at > now() + 600_000
    assert await bob.exchange(rp.MemoryAvailable(5)) == rp.Ack(5, False)
    assert await bob.read() == "hello"


async def test_a_report_that_comes_after_the_attempt_was_given_up_still_counts(ims, pair):
    alice, bob = pair
    await alice.submit(bob, "first")
    await bob.take(incoming := await bob.offered(), Cause.MEMORY_FULL)
    await (await bob.report(incoming)).expect(202)
    await alice.submit(bob, "second")
    assert await bob.read() == "second"


async def test_a_text_that_has_outlived_its_validity_is_reported_and_not_delivered(ims):
    alice, bob = await Handset.of(ims, "alice"), await Handset.of(ims, "bob", register=False)
    await alice.submit(bob, "soon stale", report=True, validity=Absolute(now() + 1200))
    await alice.submit(bob, "lasting")
    assert (await alice.receive()).status == tp.Status.EXPIRED
    await bob.agent.register()
    assert await bob.read() == "lasting"


@pytest.mark.parametrize("as_further_name", [False, True])
async def test_whoever_is_given_a_number_gets_no_text_of_its_last_holder(ims, as_further_name):
    alice, bob = await Handset.of(ims, "alice"), await ims.subscriber("bob")
    await alice.submit(bob, "for bob alone", report=True)
    assert (await ims.network.cli("subscribers", "remove", bob.number)).returncode == 0
    columns = {"identities" if as_further_name else "number": bob.number}
    carol = await Handset.of(ims, "carol", **columns)
    await alice.submit(bob, "for carol")
    assert await carol.read() == "for carol"
    if not as_further_name:
        assert (await alice.receive()).status == tp.Status.REMOTE_ERROR


async def test_a_new_password_costs_no_text(ims):
    alice, bob = await Handset.of(ims, "alice"), await ims.subscriber("bob")
    await alice.submit(bob, "hello")
    await ims.provision(bob := account("bob", **bob.columns | {"password": "another-one"}))
    assert await (await Handset.of(ims, bob)).read() == "hello"


# Softphones


async def test_a_long_text_goes_whole_from_a_softphone_to_a_handset_and_back(ims):
    alice, bob = await ims.registered("alice"), await Handset.of(ims, "bob")
    await (await alice.message(bob.agent, LONG)).expect(202)
    parts = [await bob.receive() for _ in split(LONG, 0)]
    assert {part.sender for part in parts} == {alice.number} and len(parts) == 3
    assert join(part.user_data for part in parts) == LONG

    for data in reversed(split(LONG.upper(), 77)):
        await bob.submit(alice, data)
    assert await shown(alice) == (f"sip:{bob.number}@{ims.domain}", LONG.upper())


async def test_a_softphone_that_is_there_gets_a_text_untouched_and_its_answer_goes_back(ims):
    alice, bob = await ims.registered("alice", "bob")
    outgoing = await alice.message(bob, "hello", {"Subject": "as it is"})
    incoming = await bob.expect("MESSAGE", call_id=outgoing.request.call_id)
    assert (incoming.request.get("subject"), incoming.request.body) == ("as it is", b"hello")
    await incoming.reply(603)
    await outgoing.expect(603)


async def test_a_text_that_a_softphone_cannot_take_now_is_kept_and_not_overtaken(ims):
    alice, bob = await ims.registered("alice", "bob")
    outgoing = await alice.message(bob, "first")
    await (await bob.expect("MESSAGE")).reply(480)
    await outgoing.expect(202)
    await (await alice.message(bob, "second")).expect(202)
    assert [(await shown(bob))[1] for _ in range(2)] == ["first", "second"]


async def test_data_is_not_shown_on_a_softphone_and_holds_up_no_text(ims):
    alice, bob = await Handset.of(ims, "alice"), await ims.registered("bob")
    await alice.submit(bob, UserData(OCTETS, b"\0\1"), report=True)
    await alice.submit(bob, "words")
    assert (await shown(bob))[1] == "words"
    assert (await alice.receive()).status == tp.Status.REMOTE_ERROR


async def test_a_text_too_long_for_sms_is_refused_with_the_reason(ims):
    alice, bob = await ims.registered("alice", transport="tcp"), await Handset.of(ims, "bob")
    response = await (await alice.message(bob.agent, "x" * 40_000)).final()
    assert refusal(response, 413) == "ipsmgw: the text needs more than 255 parts"


async def test_any_sender_from_another_network_is_shown_as_what_it_is(ims, trunk_port):
    bob, carol = await Handset.of(ims, "bob"), await ims.phone("carol")
    for uri in (f"sip:+{'1' * 25}@{PEER}", "sip:eve%0D%0AX%3A@example.org"):
        peer = await ims.agent(uri, host=PEER, proxy=("127.0.0.1", trunk_port))
        for to in (bob, carol):
            await (await peer.message(f"tel:{to.number}", "hello")).expect(202)
    assert [(await bob.receive()).sender for _ in range(2)] == ["unknown", "eve%0D%0Ax%"]
    await carol.register()
    await shown(carol)
    request = (await carol.expect("MESSAGE")).request
    assert request.from_.target == "sip:eve%0D%0Ax%3A@example.org"
    assert not request.has("p-asserted-identity")


# Secrecy and kills


async def test_what_a_text_says_is_in_no_file_no_output_and_not_in_the_log(ims):
    secret = "meet-me-at-the-lighthouse"
    alice, (bob,) = await ims.registered("alice"), await handsets(ims, "bob")
    await (await alice.message(bob.agent, secret)).expect(202)
    assert await bob.read() == secret
    await bob.submit(alice, secret)
    assert (await shown(alice))[1] == secret

    log = await ims.network.cli("log", bob.number)
    assert "texts.queued" in log.stdout and secret not in log.stdout
    forms = secret.encode(), bytes(split(secret, 0)[0])[1:]
    files = [path for path in ims.network.folder.rglob("*") if path.is_file()]
    assert any(b"texts.queued" in contents(path) for path in files)
    assert not [path for path in files for form in forms if form in contents(path)]


def contents(path):
    with suppress(FileNotFoundError):  # the server tidies up as it runs
        return path.read_bytes()
    return b""


@pytest.mark.apart("ipsmgw")
async def test_a_text_arrives_once_wherever_the_gateway_is_killed(ims, pair):
    (alice, bob), network = pair, ims.network
    network.freeze("ipsmgw")  # it dies with the submission unread
    outgoing = await alice.send(alice.pdu(bob, "first", report=True))
    await network.kill("ipsmgw")
    await network.start("ipsmgw")
    await outgoing.expect(202)

    incoming = await bob.offered()
    await network.kill("ipsmgw")  # it has sent the text, and never learns of the 200
    await incoming.reply(200)
    report = await bob.report(incoming)
    await network.start("ipsmgw")
    await report.expect(202)
    assert (await alice.receive()).status == tp.Status.DELIVERED

    await alice.submit(bob, "second")
    assert await bob.read() == "second"


async def test_accepted_texts_arrive_once_after_everything_is_killed(ims):
    alice, bob = await Handset.of(ims, "alice"), await Handset.of(ims, "bob", register=False)
    carol = await ims.registered("carol")
    await alice.submit(bob, "waiting")
    await alice.submit(carol, "under way")
    incoming = await carol.expect("MESSAGE")
    await ims.network.restart()  # the edge has forgotten the transaction, and loses the 200
    await incoming.reply(200)

    await bob.agent.register()
    assert await bob.read() == "waiting"
    await alice.submit(carol, "next")
    assert (await shown(carol))[1] == "next"
    assert incoming.request.body == b"under way"


# Wrappers and lifetimes


async def test_a_text_in_cpim_reaches_a_handset_and_anything_else_gets_415(ims):
    alice, bob = await ims.registered("alice"), await Handset.of(ims, "bob")
    picture, words = (
        cpim(b"Content-Type: %b\r\n\r\nhi" % t) for t in (b"image/png", b"text/plain")
    )
    response = await (await alice.send("MESSAGE", bob.agent, (), picture, "message/cpim")).final()
    assert "image/png" in refusal(response, 415) and "text/plain" in response.get("accept")
    await (await alice.send("MESSAGE", bob.agent, (), words, "message/cpim")).expect(202)
    assert await bob.read() == "hi"


async def test_a_text_waits_no_longer_than_its_expires(ims):
    alice, bob = await ims.registered("alice"), await ims.phone("bob")
    refusal(await (await alice.message(bob, "now or never", {"Expires": "0"})).final(), 480)
    await (await alice.message(bob, "evacuate", {"Expires": "1"})).expect(202)
    await (await alice.message(bob, "all clear", {"Expires": "9" * 40})).expect(202)
    await queue_when(ims.network, bob.number, lambda queue: len(queue.texts) == 1)
    await bob.register()
    assert (await shown(bob))[1] == "all clear"
