"""SMPP on a real network: what gets OK arrives, and its sender learns what became of it."""

import asyncio
import subprocess

import pytest
from tests.support.esme import Esme, message
from tests.support.handset import Handset, handsets
from tests.support.ims import Ims, account, fresh_number
from tests.support.kannel import DELIVERED, REFUSED, running_kannel

from reprise.cli.scratch import until
from reprise.runtime.ports import claim_port
from reprise.runtime.settings import endpoint
from reprise_contracts.smpp.bodies import Address, Tag, read_message_id, string
from reprise_contracts.smpp.content import UDHI
from reprise_contracts.smpp.pdu import Command, Pdu, Status
from reprise_contracts.sms.text import join, split

PASSWORD = "s3cr3t!8"
LONG = "Пожар на причале 4 🔥 Всем покинуть склад и собраться возле КПП. " * 3
ENROUTE, DONE, EXPIRED = 1, 2, 3
CREW = account("fitter"), account("welder")


@pytest.fixture(scope="module")
def accounts(tmp_path_factory):
    """One for each test, so that none gets another's receipts. That of `m7` has the number 7007."""
    (secret := tmp_path_factory.mktemp("smpp") / "secret").write_text(f"{PASSWORD}\n")
    return [
        {"name": f"m{n}", "password_file": str(secret), "numbers": [str(7000 + n)]}
        for n in range(30)
    ]


@pytest.fixture(scope="module")
async def network(start_network, accounts):
    with claim_port() as port:
        group = {"number": "2000", "members": [each.number for each in CREW]}
        listen = {"smpp": f"127.0.0.1:{port}"}
        settings = {"country": "GB", "listen": listen, "smpp": accounts, "group": [group]}
        yield await start_network(settings, restart=True)


@pytest.fixture
async def ims(network):
    async with Ims(network) as view:
        yield view


@pytest.fixture(scope="module")
def unused(accounts):
    return iter(accounts)


@pytest.fixture
def mine(unused):
    return next(unused)


@pytest.fixture
async def bound(network, mine):
    """`await bound()` is a session of this test's account."""
    made = []

    async def bind(command=Command.BIND_TRANSCEIVER, name=mine["name"], **fields):
        async with asyncio.timeout(30):
            while True:
                try:
                    made.append(esme := await Esme.at(endpoint(network.settings.listen.smpp)))
                    break
                except ConnectionRefusedError:  # it has been killed
                    await asyncio.sleep(0.05)
        if command:
            assert await esme.bind(name, PASSWORD, command, **fields) == Status.OK
        return esme

    yield bind
    for esme in made:
        esme.writer.close()


def parts_of(said, reference=7):
    """In UCS-2, and cut within the first surrogate pair."""
    data = said.encode("utf-16-be")
    cuts = [0, *range(data.index(b"\xd8") + 2, len(data), 134), len(data)]
    return [
        {
            "said": bytes([5, 0, 3, reference, len(cuts) - 1, n]) + data[cuts[n - 1] : cuts[n]],
            "data_coding": 8,
            "esm_class": UDHI,
        }
        for n in range(1, len(cuts))
    ]


async def long_text(handset):
    first = (await handset.receive()).user_data
    rest = [(await handset.receive()).user_data for _ in range(first.concatenation[1] - 1)]
    return join([first, *rest])


def outcome(receipt):
    (state,) = receipt.options[Tag.MESSAGE_STATE]
    return read_message_id(receipt.options[Tag.RECEIPTED_MESSAGE_ID]), state


async def test_a_text_reaches_a_handset_and_its_receipt_and_the_reply_come_back(ims, bound, mine):
    bob, esme = await Handset.of(ims, "bob"), await bound()
    id = await esme.submit(bob.number, b"Fire", sender=Address(), registered_delivery=1)
    offered = await bob.offered()
    assert await esme.state(id) == ENROUTE
    text = await bob.take(offered)
    assert (text.sender, text.user_data.text) == (mine["numbers"][0], "Fire")

    receipt = await esme.receive()
    assert (outcome(receipt), receipt.source.name) == ((id, DONE), bob.number)
    assert await esme.state(id) == DONE
    assert await (await bound(name="m29")).state(id) is Status.INVMSGID

    await bob.submit(text.sender, "On my way")
    reply = await esme.receive()
    assert (reply.source.name, reply.destination.name) == (bob.number, text.sender)
    assert reply.short_message == b"On my way"


async def test_parts_in_any_order_make_one_text_and_each_gets_its_receipt(ims, bound):
    bob, esme = await Handset.of(ims, "bob"), await bound()
    *others, last = reversed(parts_of(LONG))
    ids = [await esme.submit(bob.number, **each, registered_delivery=1) for each in others]
    assert await esme.submit(bob.number, **others[0]) == ids[0]  # a repeat
    assert await esme.state(ids[0]) == ENROUTE
    await esme.submit(bob.number, **last)
    assert await long_text(bob) == LONG
    assert {outcome(await esme.receive()) for _ in ids} == {(id, DONE) for id in ids}
    assert await esme.state(ids[0]) == DONE


async def test_a_text_whose_reference_is_used_again_goes_on_with_its_gap_marked(ims, bound):
    bob, esme = await Handset.of(ims, "bob"), await bound()
    for index, said in (1, b"Old "), (1, b"New "), (2, b"text"):
        await esme.submit(bob.number, bytes([5, 0, 3, 1, 2, index]) + said, esm_class=UDHI)
    assert [await bob.read(), await bob.read()] == ["Old […]", "New text"]


async def test_a_payload_reaches_a_group_of_softphones_whole_with_one_receipt(ims, bound):
    await ims.provision(*CREW)
    phones, esme = await ims.registered(*CREW), await bound()
    payload = {Tag.MESSAGE_PAYLOAD: ("crêpe " * 60).encode("latin-1")}
    await esme.submit("2000", b"", data_coding=3, options=payload, registered_delivery=1)
    for phone in phones:
        await (incoming := await phone.expect("MESSAGE")).reply(200)
        assert incoming.request.body.decode() == "crêpe " * 60
    assert b"sub:002 dlvrd:002" in (await esme.receive()).short_message


@pytest.mark.slow
async def test_a_full_window_keeps_its_order_and_more_is_throttled(ims, bound):
    bob, esme = await Handset.of(ims, "bob"), await bound(Command.BIND_TRANSMITTER)
    texts = [bytes(message(bob.number, b"%d" % n)) for n in range(33)]
    sent = [Pdu(Command.SUBMIT_SM, 100 + n, text) for n, text in enumerate(texts)]
    esme.writer.write(b"".join(map(bytes, sent)))
    statuses = [(await esme.response(each)).status for each in sent]
    assert statuses == [Status.OK] * 32 + [Status.THROTTLED]
    assert [await bob.read() for _ in range(32)] == [str(n) for n in range(32)]


async def test_refusals_have_their_status_and_tell_the_operator_why(network, bound, mine):
    esme, nobody = await bound(None), fresh_number()
    for command, body, status in (
        (Command.SUBMIT_SM, message("2000"), Status.INVBNDSTS),
        (Command.ENQUIRE_LINK, b"", Status.OK),
        (Command.BIND_TRANSMITTER, f"{mine['name']}\0{PASSWORD}\0\0\x34\0\0\0".encode(), Status.OK),
        (Command.BIND_RECEIVER, b"", Status.ALYBND),
        (Command.SUBMIT_SM, message(nobody), Status.INVDSTADR),
        (Command.SUBMIT_SM, message(nobody, **parts_of(LONG)[0]), Status.INVDSTADR),
        (Command.SUBMIT_SM, message("2000", sender="Far too long a name"), Status.INVSRCADR),
        (Command.SUBMIT_SM, b"\0\0", Status.INVCMDLEN),
        (Command.QUERY_SM, string("nothing"), Status.INVMSGID),
        (Command.CANCEL_SM, b"", Status.CANCELFAIL),
        (Command.SUBMIT_MULTI, b"", Status.INVCMDID),
        (0x999, b"", Status.INVCMDID),
        (Command.UNBIND, b"", Status.OK),
    ):
        assert (await esme.ask(command, body)).status == status, command
    await esme.ended()
    line = f"submit_sm from {mine['name']} at 127.0.0.1 got ESME_RINVDSTADR: there is no subscriber"
    await until(lambda: line in network.output.read_text())


async def test_a_wrong_password_ends_the_connection_and_guessing_must_wait(network, bound, mine):
    statuses = []
    for name, password in (
        ("stranger", "a"),
        *[(mine["name"], "guess")] * 5,
        (mine["name"], PASSWORD),
    ):
        statuses.append(await (esme := await bound(None)).bind(name, password))
        await esme.ended()
    assert statuses == [Status.INVSYSID, *[Status.INVPASWD] * 5, Status.BINDFAIL]
    await bound(name="m29")
    assert "guess" not in network.output.read_text()


async def test_a_length_beyond_the_limit_gets_generic_nack_and_the_end(bound):
    (esme := await bound(None)).writer.write(b"GET / HTTP/1.1\r\n")
    assert (await esme.expect(Command.GENERIC_NACK)).status == Status.INVCMDLEN
    await esme.ended()


async def test_strangers_make_room_for_each_other_and_displace_no_session(bound):
    esme, strangers = await bound(), [await bound(None) for _ in range(32)]
    await strangers[0].ended()
    for each in esme, strangers[-1]:
        assert (await each.ask(Command.ENQUIRE_LINK)).status == Status.OK


@pytest.mark.slow
async def test_a_text_expires_and_a_receipt_that_is_put_off_comes_again(ims, bound):
    away, esme = await ims.subscriber("away"), await bound(version=0x33)
    id = await esme.submit(away.number, validity="000000000001000R", registered_delivery=2)
    receipt = await esme.receive(Status.X_T_APPN)
    assert not receipt.options and b"stat:EXPIRED" in receipt.short_message
    assert await esme.receive() == receipt
    assert await esme.state(id) == EXPIRED


@pytest.mark.slow
async def test_parts_receipts_and_replies_wait_through_a_kill_of_everything(ims, bound, mine):
    (alice, bob), esme = await handsets(ims, "alice", "bob"), await bound(Command.BIND_TRANSMITTER)
    first, *rest = parts_of(LONG)
    id = await esme.submit(alice.number, registered_delivery=1)
    await alice.receive()
    await alice.submit(mine["numbers"][0], "Seen")
    await esme.submit(bob.number, **first)
    receiver = await bound(Command.BIND_RECEIVER)
    for _ in "12":
        await receiver.expect(Command.DELIVER_SM)  # and never answered

    await ims.network.restart()

    esme = await bound()
    for each in rest:
        await esme.submit(bob.number, **each)
    assert await long_text(bob) == LONG
    receipt, reply = sorted([await esme.receive() for _ in "12"], key=lambda it: -it.esm_class)
    assert (outcome(receipt), reply.short_message) == ((id, DONE), b"Seen")


@pytest.mark.slow
async def test_kannel_sends_a_long_text_and_gets_its_receipt_and_the_reply(
    ims, mine, tool, tmp_path
):
    bob, number = await Handset.of(ims, "bob"), mine["numbers"][0]
    address = ims.network.settings.listen.smpp
    async with running_kannel(tool, tmp_path, address, mine["name"], PASSWORD) as kannel:
        await kannel.send(number, bob.number, LONG, validity=5)
        assert await long_text(bob) == LONG
        report = await kannel.report()
        assert report["type"] == DELIVERED and "stat:DELIVRD" in report["text"]

        for said in "Иду 🚒 " * 20, "On my way @ 5€ " * 12:
            for part in split(said, len(said)):
                await bob.submit(number, part)
            assert await kannel.reply() == {"from": bob.number, "to": number, "text": said}

        await kannel.send("Alarm", bob.agent.account.user, "Drill {over} @ noon. " * 9)
        assert await long_text(bob) == "Drill {over} @ noon. " * 9
        assert (await kannel.report())["type"] == DELIVERED
        await kannel.send("Alarm", fresh_number(), "Anybody?")
        assert (await kannel.report())["type"] == REFUSED


@pytest.mark.slow
async def test_tshark_reads_what_the_gateway_sends(ims, bound, mine, tool, tmp_path):
    bob, esme = await Handset.of(ims, "bob"), await bound()
    id = await esme.submit(bob.number, registered_delivery=1)
    await bob.receive()
    await esme.receive()
    await esme.state(id)
    await bob.submit(mine["numbers"][0], "Иду")
    await esme.receive()
    await esme.ask(Command.SUBMIT_SM, message(fresh_number()))
    await esme.ask(0x999)

    dump = "".join(f"0000 {bytes(pdu).hex(' ')}\n" for pdu in esme.heard).encode()
    capture = tmp_path / "smpp.pcap"
    subprocess.run([tool("text2pcap"), "-qT", "2775,40000", "-", capture], input=dump, check=True)
    command = [tool("tshark"), "-nVr", capture, "-Osmpp", "-dtcp.port==2775,smpp"]
    read = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    expected = (
        ("Bind_transceiver - resp", "System ID: Reprise", "SMSC-supported version: 3.4"),
        ("Submit_sm - resp", f"Message id.: {id}"),
        ("SMSC Delivery Receipt", f"SMSC identifier: {id}", "Message state: DELIVERED"),
        ("Query_sm - resp", "Final date: ", "Message state: DELIVERED"),
        (f"Originator address: {bob.number[1:]}", "International", "UCS2", "Message: Иду"),
        ("Submit_sm - resp", "Invalid destination address"),
        ("Generic_nack", "Invalid command ID"),
    )
    for frame, lines in zip(read.split("\nFrame "), expected, strict=True):
        assert all(line in frame for line in lines) and "Malformed" not in frame, frame


@pytest.mark.slow
async def test_a_reload_unbinds_the_accounts_that_it_voids_and_sets_the_limits(
    network, bound, accounts, mine, tmp_path
):
    kept, removed, changed = await bound(), await bound(name="m28"), await bound(name="m27")
    (secret := tmp_path / "new").write_text("another")
    tables = [mine | {"rate": 1}, accounts[27] | {"password_file": str(secret)}]
    network.rewrite(smpp=tables, limits={"smpp_silence": 1, "handshake_time": 1})
    try:
        assert (await network.cli("reload")).returncode == 0
        for esme in removed, changed:
            await esme.expect(Command.UNBIND)
            await esme.ended()
        assert await (await bound(None)).bind("m27", "another") == Status.OK

        shy, sent = await bound(None), [kept.send(Command.SUBMIT_SM, b"") for _ in "12"]
        statuses = [(await kept.response(each)).status for each in sent]
        assert statuses == [Status.INVCMDLEN, Status.THROTTLED]
        kept.writer.write(bytes((await kept.expect(Command.ENQUIRE_LINK)).answer()))
        await kept.expect(Command.ENQUIRE_LINK)
        await kept.ended()
        await shy.ended()
    finally:
        network.rewrite(smpp=accounts, limits={"queue_delay": 30})
        await network.cli("reload")
