"""The SMPP codec, and what `check` says of accounts."""

import pytest
from hypothesis import given
from hypothesis import strategies as st
from tests.support.esme import message

from reprise.ops.config.review import review
from reprise_contracts.bus.texts import FinalReceipt
from reprise_contracts.smpp.bodies import Address, Bind, Message, Tag
from reprise_contracts.smpp.content import UDHI, read_content, whole
from reprise_contracts.smpp.pdu import Command, Pdu, SmppError, Status
from reprise_contracts.smpp.submission import Note, Submission
from reprise_contracts.smpp.times import read_time, write_time
from reprise_contracts.sms.text import UserData, divide, join

NOW = 1_800_000_000_000  # 2027-01-15 08:00:00 UTC
octets = st.integers(0, 255)
addresses = st.builds(Address, st.text("0123456789Aé", max_size=20), octets, octets)
options = st.dictionaries(st.integers(0, 0xFFFF), st.binary(max_size=9), max_size=3)
messages = st.builds(
    Message, addresses, addresses, st.binary(max_size=254), octets, octets, octets, options=options
)


def sar(total, index, reference=b"\x01\x02"):
    return {
        Tag.SAR_MSG_REF_NUM: reference,
        Tag.SAR_TOTAL_SEGMENTS: bytes([total]),
        Tag.SAR_SEGMENT_SEQNUM: bytes([index]),
    }


@given(messages)
def test_a_message_reads_back_the_same(sent):
    assert Message.read(bytes(sent)) == sent


@given(messages, st.data())
def test_a_message_that_is_cut_short_is_refused_unless_it_only_loses_options(sent, data):
    cut = bytes(sent)[: data.draw(st.integers(0, len(bytes(sent)) - 1))]
    try:
        read = Message.read(cut)
    except SmppError as error:
        assert error.status in (Status.INVCMDLEN, Status.INVMSGLEN, Status.INVOPTPARSTREAM)
    else:
        assert read.short_message == sent.short_message and len(read.options) < len(sent.options)


@given(st.text(min_size=1, max_size=300), st.integers(1, 100), st.booleans())
def test_a_text_in_ucs2_comes_whole_wherever_its_sender_cuts_it(said, size, by_options):
    data = said.encode("utf-16-be")
    size = 2 * max(size, 3)
    pieces = [data[at : at + size] for at in range(0, len(data), size)]
    sent = [
        message("1", piece, data_coding=8, options=sar(len(pieces), n))
        if by_options
        else message(
            "1", bytes([5, 0, 3, 7, len(pieces), n]) + piece, data_coding=8, esm_class=UDHI
        )
        for n, piece in enumerate(pieces, 1)
    ]
    parts = divide(whole([read_content(each) for each in sent]), 9)
    assert "".join(part.text for part in parts) == said  # so no pair lies across two
    assert all(bytes(part) for part in parts)


@given(st.sampled_from([0, 4, 8, 0xF0]), st.binary(max_size=700), st.binary(max_size=30))
def test_each_part_fits_an_sms_beside_the_header_that_it_repeats(dcs, data, element):
    header = bytes([0x70, len(element)]) + element
    parts = divide(UserData(dcs, data, header), 1)
    assert b"".join(part.data for part in parts) == data
    assert all(bytes(part) and part.header.startswith(header) for part in parts)


@pytest.mark.parametrize(
    ("coding", "data", "dcs", "said"),
    [
        (0, b"\x00 \x1b\x65", 0, "@ €"),
        (1, b"a@b_$", 0, "a@b_$"),
        (3, "café".encode("latin-1"), 0, "café"),
        (3, "crêpe".encode("latin-1"), 8, "crêpe"),
        (6, "Пожар".encode("iso8859-5"), 8, "Пожар"),
        (0xF0, b"Flash", 0xF0, "Flash"),
        (0x18, "Я".encode("utf-16-be"), 0x18, "Я"),
        (2, b"\xff", 4, None),
    ],
)
def test_codings_become_those_that_a_handset_knows(coding, data, dcs, said):
    read = read_content(message("1", data, data_coding=coding))
    assert (read.dcs, read.text) == (dcs, said)


def test_latin_1_parts_are_joined_though_only_one_needs_ucs2():
    sent = [message("1", it.encode("latin-1") * 150, data_coding=3) for it in "aê"]
    assert join(divide(whole([*map(read_content, sent)]), 0)) == "a" * 150 + "ê" * 150


def test_ports_given_as_options_are_in_every_part():
    ports = {Tag.DESTINATION_PORT: (2948).to_bytes(2), Tag.MESSAGE_PAYLOAD: bytes(300)}
    parts = divide(whole([read_content(message("1", b"", data_coding=4, options=ports))]), 0)
    assert [part.ports for part in parts] == [(2948, 0)] * 3


@pytest.mark.parametrize(
    ("fields", "status"),
    [
        ({"said": b"\xe9"}, Status.SUBMITFAIL),
        ({"said": b"\xe9", "data_coding": 1}, Status.SUBMITFAIL),
        ({"data_coding": 5}, Status.SUBMITFAIL),
        ({"said": b"odd", "data_coding": 8}, Status.INVMSGLEN),
        ({"said": b"\x09\x00", "esm_class": UDHI}, Status.INVESMCLASS),
        ({"said": b"\x02\x00\x03ab", "esm_class": UDHI}, Status.INVESMCLASS),
        ({"esm_class": 2}, Status.INVESMCLASS),
        ({"options": {Tag.MESSAGE_PAYLOAD: b"too"}}, Status.OPTPARNOTALLWD),
        ({"options": {Tag.SAR_MSG_REF_NUM: b"ab"}}, Status.MISSINGOPTPARAM),
        ({"options": sar(2, 1, b"a")}, Status.INVPARLEN),
        ({"options": sar(2, 3)}, Status.INVOPTPARAMVAL),
        ({"schedule": "000000010000000R"}, Status.INVSCHED),
        ({"validity": "270115075900000+"}, Status.INVEXPIRY),
        ({"validity": "271315080000000+"}, Status.INVEXPIRY),
        ({"validity": "an hour"}, Status.INVEXPIRY),
        ({"replace_if_present": 1}, Status.INVREPFLAG),
        ({"default_message": 1}, Status.INVDFTMSGID),
        ({"sender": Address("1", ton=7)}, Status.INVSRCTON),
        ({"sender": Address("1" * 21)}, Status.INVSRCADR),
    ],
)
def test_what_cannot_be_done_has_its_own_status(fields, status):
    with pytest.raises(SmppError) as refused:
        Submission.read("alarms", Message.read(bytes(message("1", **fields))), NOW)
    assert refused.value.status is status


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        ("000000000130000R", 90),
        ("000002010000000R", 49 * 3600),
        ("270115090000000+", 3600),
        ("270115090000004+", 0),
        ("270115080000522-", 19800.5),
    ],
)
def test_a_time_is_relative_or_has_a_zone(text, seconds):
    assert read_time(text, NOW, Status.INVEXPIRY) == NOW + 1000 * seconds


@given(st.integers(10**10, 4 * 10**10))
def test_a_time_reads_back_the_same(tenths):
    assert read_time(write_time(100 * tenths), 0, Status.INVEXPIRY) == 100 * tenths


def test_only_a_long_international_number_gets_a_plus():
    given = Address("447700900101", 1), Address("2000", 1), Address("07700900101", 2)
    assert [each.name for each in given] == ["+447700900101", "2000", "07700900101"]


def test_an_unknown_command_and_a_wrong_length_get_generic_nack():
    assert Pdu(0x99, 7).refusal(Status.INVCMDID).command == Command.GENERIC_NACK
    assert Pdu(4, 7).refusal(Status.INVCMDLEN).command == Command.GENERIC_NACK
    assert bytes(Pdu(4, 7).refusal(Status.THROTTLED)).hex() == "00000010800000040000005800000007"


def test_a_bind_does_not_show_its_password():
    assert "secret" not in repr(Bind.read(bytes(Bind("alarms", "secret"))))


def test_a_receipt_for_failure_alone_is_not_sent_on_success():
    note = Note(Address.of("Alarm"), Address.of("2000"), {"a": "always", "b": "on_failure"})

    def told(state):
        final = FinalReceipt("1", "x", "Alarm", "2000", NOW, NOW + 60_000, state, 1200, 3)
        return [each.short_message.decode() for each in note.receipts(final)]

    dates = "submit date:2701150800 done date:2701150801"
    assert told("delivered") == [f"id:a sub:999 dlvrd:003 {dates} stat:DELIVRD err:000 text:"]
    assert [each[:4] for each in told("expired")] == ["id:a", "id:b"]


def reviewed(folder, listen, *accounts):
    for name, password in ("good", "\ufeff12345678\r\n"), ("long", "123456789"):
        (folder / name).write_text(password, "utf-8")
    tables = "".join(
        f'[[smpp]]\nname = "{name}"\npassword_file = "{file}"\nnumbers = ["{number}"]\n'
        for name, file, number in accounts
    )
    (path := folder / "n.toml").write_text(
        f'domain = "a.net"\n[listen]\nsmpp = "{listen}"\n{tables}'
    )
    return review(path)


def test_check_names_every_fault_of_the_accounts(tmp_path):
    accounts = ("a", "good", "7000"), ("b", "long", "7000"), ("a", "missing", "112")
    faults = "\n".join(reviewed(tmp_path, "127.0.0.1", *accounts).faults)
    for words in (
        "smpp[2].password_file: SMPP carries a password of at most 8",
        "smpp[2].numbers: 7000 is already a number of a",
        "smpp[3].password_file: there is no file",
        "smpp[3].name: 'a' is taken",
        "smpp[3].numbers: 112 is already an emergency number",
    ):
        assert words in faults
    assert "smpp[1]" not in faults and "123456789" not in faults


@pytest.mark.parametrize(
    ("listen", "words"), [("127.0.0.1", None), ("0.0.0.0", "has no TLS"), ("", "none can bind")]
)
def test_check_doubts_a_listener_that_is_open_or_missing(tmp_path, listen, words):
    warnings = reviewed(tmp_path, listen, ("a", "good", "7000")).warnings
    assert [words in each for each in warnings if "smpp" in each] == [True] * bool(words)
