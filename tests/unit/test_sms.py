import json
from contextlib import suppress
from datetime import datetime

import msgspec
import pytest
from hypothesis import given
from hypothesis import strategies as st

from reprise_contracts.sip.parser import parse
from reprise_contracts.sms import gsm7, rp, tp
from reprise_contracts.sms.errors import SmsError
from reprise_contracts.sms.text import Reassembly, UserData, alphabet_of, join, split
from reprise_contracts.sms.times import Absolute, Enhanced, Relative

AT = 1_773_497_366_000
MINUTE, HOUR, DAY = 60_000, 3_600_000, 86_400_000
HELLO = UserData(0, b"hello")

octets = st.integers(0, 255)
flags = st.booleans()
stamps = st.integers(946_800_000, 4_102_300_000).map(lambda seconds: seconds * 1000)
zones = st.integers(-56, 56).map(lambda quarters: quarters * 15)
numbers = st.from_regex(r"\+?[0-9*#]{1,20}", fullmatch=True)
addresses = numbers | st.text("Az@ é_", min_size=1, max_size=11)
texts = st.builds(
    lambda filler, rest: "a" * filler + rest,
    st.sampled_from([0, 60, 145, 300]),
    st.text(sorted(gsm7.SEPTETS), max_size=30) | st.text("a€😀Я\x1b", max_size=30) | st.text(),
)
user_data = st.builds(
    lambda dcs, data, header: UserData(
        dcs, bytes(each & 0x7F for each in data) if alphabet_of(dcs) == "gsm7" else data, header
    ),
    octets,
    st.binary(max_size=125),
    st.binary(max_size=14),
)
validities = st.one_of(
    st.none(),
    st.builds(Relative, octets),
    st.builds(Absolute, stamps, zones),
    st.builds(Enhanced, st.binary(min_size=7, max_size=7)),
)
submits = st.builds(tp.Submit, octets, addresses, user_data, octets, flags, flags, validities)
delivers = st.builds(tp.Deliver, addresses, stamps, user_data, octets, flags, flags, zones)
statuses = st.builds(tp.StatusReport, octets, addresses, stamps, stamps, octets, flags, zones)
centres, causes, failures = numbers | st.just(""), st.integers(0, 127), st.integers(128, 255)
up, down, nothing = st.just(True), st.just(False), st.none()
data = st.builds(rp.Data, octets, up, centres, submits) | st.builds(
    rp.Data, octets, down, centres, delivers | statuses
)
others = st.one_of(
    st.builds(rp.Ack, octets, up, nothing | st.just(tp.DeliverReport())),
    st.builds(rp.Ack, octets, down, nothing | st.builds(tp.SubmitReport, stamps, nothing, zones)),
    st.builds(rp.Error, octets, up, causes, nothing | st.builds(tp.DeliverReport, failures)),
    st.builds(rp.Error, octets, down, causes, st.builds(tp.SubmitReport, stamps, failures, zones)),
    st.builds(rp.MemoryAvailable, octets),
)


@pytest.fixture(scope="module")
def samples(shared):
    return json.loads((shared / "data/sms/vectors.json").read_text())


def instant(text):
    time = datetime.fromisoformat(text)
    return int(time.timestamp()) * 1000, int(time.utcoffset().total_seconds()) // 60


def described_data(fields):
    values = [(each["iei"], bytes.fromhex(each["hex"])) for each in fields.get("udh", [])]
    header = b"".join(bytes([iei, len(value)]) + value for iei, value in values)
    if "data_hex" in fields:
        return UserData(fields["dcs"], bytes.fromhex(fields["data_hex"]), header)
    [part] = split(fields["text"], 0)
    assert part.text == fields["text"]
    return UserData(fields["dcs"], part.data, header)


def described_tpdu(f):
    at, zone = instant(f["scts"]) if "scts" in f else (0, 0)
    match f["type"]:
        case "SMS-SUBMIT":
            kinds = {2: Relative, 3: lambda vp: Absolute(*instant(vp))}
            validity = kinds[f["vpf"]](f["vp"]) if f["vpf"] else None
            return tp.Submit(f["mr"], f["da"], described_data(f), 0, f["srr"], False, validity)
        case "SMS-DELIVER":
            return tp.Deliver(f["oa"], at, described_data(f), 0, not f["mms"], f["sri"], zone)
        case "SMS-STATUS-REPORT":
            return tp.StatusReport(f["mr"], f["ra"], at, instant(f["dt"])[0], f["st"], False, zone)
        case "SMS-SUBMIT-REPORT":
            return tp.SubmitReport(at, f.get("fcs"), zone)
    return tp.DeliverReport(f.get("fcs"))


def described(vector):
    f, tpdu = vector["rp"], vector["tp"] and described_tpdu(vector["tp"])
    from_phone = f["direction"] == "ue-to-network"
    match f["type"]:
        case "RP-DATA":
            return rp.Data(f["ref"], from_phone, f["da"] or f["oa"], tpdu)
        case "RP-ACK":
            return rp.Ack(f["ref"], from_phone, tpdu)
        case "RP-ERROR":
            return rp.Error(f["ref"], from_phone, f["cause"], tpdu)
    return rp.MemoryAvailable(f["ref"])


def relayed(part, sender="+15555550101"):
    """As a gateway passes it on: read from a submit, and written into a deliver."""
    submit = rp.read(bytes(rp.Data(1, True, "", tp.Submit(1, "1502", part)))).tpdu
    return bytes(rp.Data(2, False, "", tp.Deliver(sender, AT, submit.user_data)))


def test_every_vector_is_read_and_written_as_described(samples):
    assert samples["vectors"]
    for vector in samples["vectors"]:
        assert rp.read(bytes.fromhex(vector["rp_hex"])) == described(vector), vector["name"]
        assert bytes(described(vector)).hex() == vector["rp_hex"], vector["name"]


def test_the_alphabet_is_the_published_one(samples):
    assert samples["gsm7_default_alphabet"] == gsm7.ALPHABET
    assert samples["gsm7_extension"] == gsm7.EXTENSION


def test_a_handsets_delivery_report_is_read(shared):
    request = parse((shared / "data/handsets/android-message-rp-ack.sip").read_bytes())
    assert request.content_type == rp.CONTENT_TYPE
    assert rp.read(request.body) == rp.Ack(0, True, tp.DeliverReport())


@given(data, others)
def test_what_is_written_is_read_back_also_from_json(one, other):
    for message in (one, other):
        assert rp.read(bytes(message)) == message
        assert msgspec.json.decode(msgspec.json.encode(message), type=rp.Rpdu) == message


def read_and_use(body):
    with suppress(SmsError):
        message = rp.read(body)
        assert type(rp.read(bytes(message))) is type(message)
        match message:
            case rp.Data(tpdu=tp.Submit(user_data=part) | tp.Deliver(user_data=part) as tpdu):
                _ = (part.text or "").encode(), part.concatenation, part.ports
                if isinstance(tpdu, tp.Submit):
                    tpdu.valid_until(AT)


@given(st.binary(), data | others, octets)
def test_any_bytes_give_a_message_or_an_sms_error(noise, message, octet):
    read_and_use(noise)
    body = bytes(message)
    for at in range(min(len(body), 50)):
        read_and_use(body[:at] + bytes([octet]) + body[at + 1 :])


@given(data)
def test_an_sms_that_is_cut_short_is_refused_with_its_reference(message):
    body = bytes(message)
    for length in range(len(body)):
        with pytest.raises(SmsError, match="cut short") as caught:
            rp.read(body[:length])
        assert caught.value.cause == rp.Cause.INVALID_INFORMATION
        assert caught.value.reference == (message.reference if length >= 2 else 0)


@pytest.mark.parametrize(
    ("body", "cause", "words"),
    [
        ("072a", 97, "type 7"),
        ("002a00000102", 69, "SMS-COMMAND"),
        ("002a00000100", 95, "must hold an SMS-SUBMIT"),
        ("012a00000101", 95, "cannot be sent to a phone"),
        ("002a0000 04 01011581", 96, "20 digits"),
        ("002a0000 07 01010081 0000 a1", 96, "140 octets"),
        ("002a0000 09 41010081 0004 02 0500", 96, "header"),
        ("002a0000 08 41010081 0000 01 00", 96, "header is longer"),
        ("002a0000 0e 19010081 0000 ffffffffffffff 00", 96, "no date"),
    ],
)
def test_a_broken_sms_names_its_cause(body, cause, words):
    with pytest.raises(SmsError, match=words) as caught:
        rp.read(bytes.fromhex(body))
    assert (caught.value.cause, caught.value.reference) == (cause, 42)


@pytest.mark.parametrize("centre", ["00", "0191", "03d0c120", "0281ee", "0d91" + "11" * 12])
def test_no_sms_is_refused_for_its_centre(centre):
    submit = tp.Submit(1, "112", HELLO)
    body = bytes.fromhex(f"000100{centre}{len(bytes(submit)):02x}") + bytes(submit)
    assert rp.read(body) == rp.Data(1, True, "", submit)


def test_a_broken_report_or_time_stamp_costs_only_itself():
    assert rp.read(bytes.fromhex("0207410900")) == rp.Ack(7, True)
    deliver = tp.read(bytes.fromhex("04 0081 0000 00000000000000 0141"), from_phone=False)
    assert (deliver.at, deliver.user_data.text) == (0, "A")


def test_a_report_has_a_cause_exactly_when_it_is_in_an_error():
    error = rp.Error(1, False, 41, tp.SubmitReport(AT))
    assert rp.read(bytes(error)).report == tp.SubmitReport(AT, tp.Failure.UNSPECIFIED)
    assert rp.read(bytes(rp.Ack(1, False, tp.SubmitReport(AT, 0xC0)))).report == error.report


def test_the_coding_and_a_short_sender_arrive_unchanged():
    [part] = split("こんにちは", 0)
    body = relayed(part, "1501")
    deliver = rp.read(body).tpdu
    assert (deliver.sender, deliver.user_data.dcs) == ("1501", 8)
    assert deliver.user_data.text == "こんにちは"
    assert bytes.fromhex("04815110") in body


@pytest.mark.parametrize("text", ["", "A", "ok", "1234567", "1234567@", "1234567\r", "x" * 160])
def test_a_text_of_any_length_arrives_exactly(text):
    [part] = split(text, 0)
    assert rp.read(relayed(part)).tpdu.user_data.text == text


@pytest.mark.parametrize(
    ("given_", "read"),
    [("Emergency services", "Emergency s"), ("0123456789€", "0123456789"), ("Я ok", "? ok")],
)
def test_a_name_is_made_to_fit(given_, read):
    assert rp.read(relayed(HELLO, given_)).tpdu.sender == read


def test_a_national_number_reads_as_bare_digits():
    assert tp.read(bytes.fromhex("0101 04a15110 000000"), from_phone=True).to == "1501"


@pytest.mark.parametrize(
    ("validity", "until"),
    [
        (None, None),
        (Relative(0), AT + 5 * MINUTE),
        (Relative(143), AT + 12 * HOUR),
        (Relative(167), AT + DAY),
        (Relative(196), AT + 30 * DAY),
        (Relative(255), AT + 63 * 7 * DAY),
        (Absolute(AT + 1000, -300), AT + 1000),
        (Enhanced(b"\x01\xa7"), AT + DAY),
        (Enhanced(b"\x42\x1e"), AT + 30_000),
        (Enhanced(b"\x82\x00\x1e"), AT + 30_000),
        (Enhanced(b"\x03\x21\x03\x50"), AT + 12 * HOUR + 30 * MINUTE + 5000),
        (Enhanced(b"\x03\xff"), None),
        (Enhanced(b"\x00"), None),
        (Enhanced(b"\x83" * 7), None),
    ],
)
def test_validity_ends_when_the_sender_said(validity, until):
    submit = tp.read(bytes(tp.Submit(1, "1", HELLO, validity=validity)), from_phone=True)
    assert submit.valid_until(AT) == until


@pytest.mark.parametrize(
    ("dcs", "text"),
    [
        *[(dcs, "@A") for dcs in (0x00, 0x0C, 0x10, 0x80, 0xC8, 0xD0, 0xF1)],
        *[(dcs, "A") for dcs in (0x08, 0x18, 0x48, 0xE0)],
        *[(dcs, None) for dcs in (0x04, 0x15, 0x20, 0xF6)],
    ],
)
def test_the_coding_scheme_chooses_the_alphabet(dcs, text):
    assert UserData(dcs, b"\0A").text == text


@pytest.mark.parametrize(
    ("header", "concatenation", "ports"),
    [
        ("00032a0201", (42, 2, 1), None),
        ("080412340302 05041f400001", (0x1234, 3, 2), (8000, 1)),
        ("0402f0f1 7001ff", None, (240, 241)),
        ("00032a0203", None, None),
        ("00032a0200", None, None),
        ("00032a0201 05", None, None),
    ],
)
def test_the_header_gives_place_and_ports(header, concatenation, ports):
    part = UserData(0, b"", bytes.fromhex(header))
    assert (part.concatenation, part.ports) == (concatenation, ports)


@given(texts, st.integers(0, 70_000), st.randoms())
def test_a_text_comes_whole_from_its_parts_in_any_order(text, reference, random):
    parts = [rp.read(relayed(part)).tpdu.user_data for part in split(text, reference)]
    assert "".join(part.text for part in parts) == text  # so no character lies across two
    random.shuffle(parts)
    assert join(parts) == text
    reassembly = Reassembly()
    given_out = [reassembly.add(part, identity=7) for part in parts * 2]
    assert [each for each in given_out if each is not None] == [text]


@pytest.mark.parametrize(
    ("text", "sizes"),
    [
        ("a" * 161, [153, 8]),
        ("€" * 80, [160]),
        ("€" * 81, [152, 10]),
        ("Я" * 70, [140]),
        ("😀" * 36, [132, 12]),
        ("a" * 153 * 255, [153] * 255),
    ],
    ids=range(6),
)
def test_parts_are_as_full_as_they_can_be(text, sizes):
    assert [len(part.data) for part in split(text, 1)] == sizes


def test_too_much_text_is_refused():
    with pytest.raises(SmsError, match="255 parts"):
        split("a" * (153 * 255 + 1), 1)
    with pytest.raises(SmsError, match="140 octets"):
        bytes(UserData(0, b"a" * 161))


@pytest.mark.parametrize(
    ("dcs", "first", "second", "text"), [(0, "1b", "65", "€"), (8, "d83d", "de00", "😀")]
)
def test_a_pair_that_the_sender_split_is_mended(dcs, first, second, text):
    one = UserData(dcs, bytes.fromhex(first), bytes([0, 3, 9, 2, 1]))
    two = UserData(dcs, bytes.fromhex(second), bytes([0, 3, 9, 2, 2]))
    assert join([two, one]) == text


def test_an_unknown_escape_shows_the_plain_character():
    assert UserData(0, b"\x1bA\x1b\x1bB\x1b").text == "A B "


def test_a_short_text_said_twice_is_no_duplicate():
    reassembly = Reassembly()
    said = [reassembly.add(HELLO, identity=each) for each in (None, None, 1, 2, 1)]
    assert said == ["hello"] * 4 + [None]


def test_reassembly_keeps_senders_and_texts_apart():
    reassembly, old, new = Reassembly(), split("a" * 200, 1), split("b" * 200, 1)
    assert reassembly.add(old[0], "alice") is None
    assert reassembly.add(new[1], "bob") is None
    assert reassembly.unfinished("alice") == ["a" * 153 + "[…]"]
    assert reassembly.add(new[0], "alice") is None
    assert reassembly.add(new[1], "alice") == "b" * 200
    assert reassembly.unfinished("alice") == []


def test_reassembly_forgets_the_oldest():
    reassembly = Reassembly(most_texts=2, most_seen=2)
    for reference, letter in enumerate("abc"):
        reassembly.add(split(letter * 161, reference)[1])
    assert reassembly.unfinished() == ["[…]" + "b" * 8, "[…]" + "c" * 8]
    assert [reassembly.add(part) for part in split("a" * 161, 0)] == [None, "a" * 161]
