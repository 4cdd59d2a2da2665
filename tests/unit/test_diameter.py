"""The Diameter codec, with python-diameter as a reader and writer that shares no code with it."""

import asyncio
import random
from datetime import UTC, datetime

import pytest

from reprise.gateways.diameter.inbound import Inbound
from reprise.runtime.base.errors import UnavailableError
from reprise.runtime.diameter.link import Link, Local
from reprise.runtime.service import Runtime
from reprise.runtime.settings import Diameter, Settings
from reprise_contracts.diameter import avp, base, cx, restoration
from reprise_contracts.diameter import dictionary as d
from reprise_contracts.diameter.avp import Avp, Avps, DiameterError, Group
from reprise_contracts.diameter.message import Framer, Message, check, decode, salvage
from reprise_contracts.diameter.results import Code, Experimental
from reprise_contracts.log.backup import Binding
from reprise_contracts.sip.contacts import device_of
from reprise_contracts.sip.headers import parse_address

theirs = pytest.importorskip("diameter.message")

NODE = base.Node("hss.ims.test", "ims.test")
KINDS = list(d.KINDS.values())


def any_avp(chance, depth=3):
    kind = chance.choice([each for each in KINDS if depth or not isinstance(each, Group)])
    if isinstance(kind, Group):
        return kind.of(*(any_avp(chance, depth - 1) for _ in range(chance.randrange(4))))
    values = {
        avp.OCTETS: chance.randbytes(chance.randrange(9)),
        avp.TEXT: "".join(chance.choices("aé€😀@;", k=chance.randrange(9))),
        avp.UNSIGNED: chance.getrandbits(32),
        avp.ADDRESS: chance.choice(["192.0.2.1", "2001:db8::1"]),
        avp.TIME: 1000 * chance.randrange(2**32 - 2**28),
    }
    value = values.get(kind.format, 1)
    assert kind.read(kind(value)) == value
    return kind(value)


def any_message(chance):
    avps = Avps(any_avp(chance) for _ in range(chance.randrange(8)))
    ids = chance.getrandbits(32), chance.getrandbits(32)
    return Message(chance.choice(list(d.Command)), d.CX, chance.choice([0xC0, 0x40]), avps, *ids)


def assert_alike(ours, others):
    for one, other in zip(ours, others, strict=True):
        assert one == Avp(other.code, other.payload, other.vendor_id, other.flags)
        if isinstance(other, theirs.avp.AvpGrouped):
            assert_alike(avp.split(one.data), other.value)


def test_another_codec_reads_what_we_write_and_we_read_what_it_writes():
    chance = random.Random(1)
    for _ in range(150):
        message = any_message(chance)
        other = theirs.Message.from_bytes(bytes(message), plain_msg=True)
        header = other.header
        assert (header.command_code, header.application_id) == (message.command, d.CX)
        assert header.end_to_end_identifier == message.end_to_end
        assert_alike(message.avps, other.avps)
        assert decode(other.as_bytes()).avps == message.avps
        assert decode(bytes(message)) == message
        check(message, 16)


def test_another_dictionary_has_our_names_and_groups():
    for kind in (each for each in KINDS if each.code < 660):  # it has no later ones
        other = theirs.Avp.new(kind.code, kind.vendor)
        name = other.name.replace("Wildcarded-PSI", "Wildcarded-Public-Identity")  # its older name
        assert name.lower().removeprefix("3gpp-").removeprefix("cx-") == kind.name.lower()
        assert isinstance(other, theirs.avp.AvpGrouped) == isinstance(kind, Group), kind.name


def test_a_stream_gives_the_same_messages_wherever_it_is_cut():
    chance = random.Random(2)
    frames = [bytes(any_message(chance)) for _ in range(100)]
    stream, framer, found, at = b"".join(frames), Framer(1 << 20), [], 0
    while at < len(stream):
        found += framer.feed(stream[at : (at := at + chance.choice([1, 3, 19, 500]))])
    assert found == frames


def test_any_damage_raises_only_our_error_and_its_answer_can_be_read():
    chance, codes = random.Random(3), set()
    for _ in range(1000):
        data = bytearray(bytes(any_message(chance)))
        for _ in range(chance.randint(1, 3)):
            data[chance.randrange(len(data))] = chance.randrange(256)
        try:
            for frame in Framer(4096).feed(bytes(data)):
                check(message := decode(frame), 16)
                restoration.read(message.avps.all(d.SCSCF_RESTORATION_INFO), 1)
        except DiameterError as error:
            codes.add(error.code.value)
            refusal = base.refusal(salvage(bytes(data)), NODE, error)
            assert base.result_of(decode(bytes(refusal))) is error.code
    assert codes >= {3008, 5001, 5004, 5005, 5011, 5014, 5015}


def test_deep_nesting_is_refused_without_recursion():
    group = d.MANDATORY_CAPABILITY(1)
    for _ in range(2000):
        group = d.SERVER_CAPABILITIES.of(group)
    with pytest.raises(DiameterError, match="nested more than 16 deep"):
        check(decode(bytes(cx.request(d.Command.LIR, "s", NODE, NODE, group))), 16)


def test_an_answer_begins_with_the_session_and_returns_a_proxys_state():
    state = d.PROXY_INFO.of(d.PROXY_HOST("relay"), d.PROXY_STATE(b"x"))
    asked = cx.request(d.Command.UAR, "s;1", NODE, NODE, state)
    answer = base.answer(asked, NODE, Experimental.FIRST_REGISTRATION)
    assert (answer.avps[0], answer.avps[-1], answer.flags) == (d.SESSION_ID("s;1"), state, 0x40)
    assert base.result_of(answer) is Experimental.FIRST_REGISTRATION
    assert answer.avps.get(d.RESULT_CODE) is None


def test_a_result_that_is_not_known_counts_by_its_class():
    for number, result in (
        (2002, Code.SUCCESS),
        (3006, Code.UNABLE_TO_DELIVER),
        (5999, Code.UNABLE_TO_COMPLY),
    ):
        assert base.result_of(Message(300, d.CX, 0, Avps([d.RESULT_CODE(number)]))) is result


def test_time_goes_on_past_2036():
    wrap = int(datetime(2036, 2, 7, 6, 28, 16, tzinfo=UTC).timestamp() * 1000)
    assert d.REGISTRATION_TIME_OUT(wrap).data == bytes(4)
    assert d.REGISTRATION_TIME_OUT.read(d.REGISTRATION_TIME_OUT(wrap + 1000)) == wrap + 1000


def test_bindings_come_back_from_restoration_data():
    contacts = '<sip:a@192.0.2.1>;+sip.instance="<urn:gsma:imei:1-2-0>"', "<sip:a@192.0.2.1;sos>"
    bindings = tuple(
        Binding(
            device_of(parse_address(each)),
            "c",
            7,
            each,
            "<sip:p;lr>",
            1_900_000_000_000,
            "sos" in each,
        )
        for each in contacts
    )
    info = d.SCSCF_RESTORATION_INFO.read(restoration.write("a@ims.test", bindings))
    assert restoration.read([info], 0) == bindings
    assert restoration.write("a@ims.test", ()) is None


def test_a_key_is_in_no_repr():
    assert "secret" not in repr(cx.request(d.Command.MAR, "s", NODE, NODE, d.DIGEST_HA1("secret")))


def test_only_loopback_and_listed_addresses_are_admitted():
    settings = Settings(domain="ims.test", diameter=Diameter(peers=("192.0.2.0/28", "2001:db8::1")))
    inbound = Inbound(Runtime(settings, bytes(32), None, None, None), "diameter")
    assert all(map(inbound.admits, ("127.0.0.9", "::1", "192.0.2.15", "2001:db8::1")))
    assert not any(map(inbound.admits, ("192.0.2.16", "2001:db8::2")))


async def test_a_peer_that_is_not_admitted_gets_3010():
    local = Local(Settings(domain="ims.test"))
    listener = await asyncio.get_running_loop().create_server(
        lambda: Link(local, {}, admits=lambda _: False), "127.0.0.1", 0
    )
    async with listener:
        with pytest.raises(UnavailableError, match="3010 UNKNOWN_PEER"):
            await Link.connect(f"127.0.0.1:{listener.sockets[0].getsockname()[1]}", local, {})
