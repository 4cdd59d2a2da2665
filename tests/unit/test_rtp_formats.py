"""RTCP, telephone events and a receiver's statistics, as bytes and numbers."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from reprise_contracts.media.dtmf import Event, Keypad, parse_events, press
from reprise_contracts.media.reception import Reception
from reprise_contracts.media.rtcp import Block, Report, Sent, ntp_time, parse_report
from reprise_contracts.media.rtp import Packet

WORD = st.integers(0, 2**32 - 1)
BLOCKS = st.builds(Block, WORD, st.integers(0, 255), st.integers(-(2**23), 2**23 - 1), *[WORD] * 4)
SENT = st.none() | st.builds(Sent, st.integers(0, 2**64 - 1), WORD, WORD, WORD)


@given(WORD, st.binary(max_size=255), SENT, st.lists(BLOCKS, max_size=3), st.booleans())
def test_a_report_reads_as_it_was_written(ssrc, cname, sent, blocks, bye):
    report = Report(ssrc, cname, sent, tuple(blocks), bye)
    assert parse_report(bytes(report)) == report


@pytest.mark.parametrize(
    "data",
    [
        "",
        "80c9 0000",  # no SSRC
        "80c9 0002 00000007",  # longer than the datagram
        "80c9 0001 00000007 00",
        "81c9 0001 00000007",  # a block is promised
        "80c8 0001 00000007",  # an SR without its counts
        "40c9 0001 00000007",
        "81cb 0001 00000007",  # a report must come first
    ],
)
def test_a_malformed_report_is_none(data):
    assert parse_report(bytes.fromhex(data)) is None


def test_unknown_packets_and_the_leaving_of_others_are_read_past():
    data = "80c9 0001 00000007  80cf 0001 00000007  81cb 0001 00000008"
    assert parse_report(bytes.fromhex(data)) == Report(7)


def test_ntp_time_counts_from_1900_and_wraps_in_2036():
    assert ntp_time(500) == 0x83AA7E80_80000000
    assert ntp_time(2_085_978_497_000) == 1 << 32


def test_a_press_is_written_as_the_rfc_has_it():
    assert bytes(Event(1, 1760, end=True, volume=20)) == bytes.fromhex("019406e0")
    assert [(each.code, each.duration, each.end) for each in press("#", 320)[3:]] == [
        (11, 1280, False),
        *[(11, 1600, True)] * 3,
    ]
    assert parse_events(b"\x01\x0a\x00") == []
    for wrong in "", "12", "E":
        with pytest.raises(ValueError, match="is not a key"):
            press(wrong, 160)


def keys_in(*events):
    keypad = Keypad()
    return "".join(keypad.pressed(Packet(101, 0, at, 7, bytes(event))) for at, event in events)


@given(st.text("01#D", max_size=8), st.randoms())
def test_each_press_is_told_once_whichever_of_its_packets_come_in_whatever_order(keys, chance):
    events = [
        (1600 * at, event)
        for at, key in enumerate(keys)
        for event in chance.choices(press(key, 160), k=chance.randint(1, 9))
    ]
    assert keys_in(*events) == keys
    assert sorted(keys_in(*chance.sample(events, len(events)))) == sorted(keys)


def test_a_long_press_is_one_key_packed_ones_are_several_and_a_flash_is_none():
    assert keys_in((0, Event(5, 0xFFFF)), (0xFFFF, Event(5, 160)), (0xFFFF, Event(5, 320))) == "5"
    packed = bytes(Event(1, 800, end=True)) + bytes(Event(2, 160))
    assert keys_in((0, packed), (800, Event(2, 320))) == "12"
    assert keys_in((0, Event(16, 160))) == ""


def test_loss_is_counted_across_a_wrap_and_not_hidden_by_repeats():
    reception = Reception(Packet(0, 65534, 0, 7, b""))
    places = [reception.place(each) for each in (65534, 1, 65535, 1, 65535, 5)]
    assert places == [0, 0, 2, None, None, 0]
    assert reception.block(8000, 0, 0) == Block(7, 128, 4, 65541, 0)
    assert reception.block(8000, 0, 0) is None


def test_one_wild_number_is_dropped_and_two_in_a_row_begin_a_new_count():
    reception = Reception(Packet(0, 10, 0, 7, b""))
    places = [reception.place(each) for each in (10, 40000, 11, 20000, 20001, 20002)]
    assert places == [0, None, 0, None, 0, 0] and reception.lost == 0


def test_jitter_is_the_mean_change_of_delay():
    reception = Reception(Packet(0, 0, 0, 7, b""))
    for n in range(200):
        reception.time(160 * n, 20 * n + 10 * (n % 2), 8000)
    assert reception.jitter_ms == pytest.approx(10, abs=0.01)
