"""Real-time text with no sockets: redundancy, recovery, lines, and the `m=text` of SDP."""

import random

import pytest

from reprise.media.negotiation import Negotiation
from reprise.media.text_offers import TextOffers, Types
from reprise_contracts.media import red, t140
from reprise_contracts.media.t140 import ERASE, LOST, NEW_LINE
from reprise_contracts.sip.sdp import parse_sdp

AUDIO = "m=audio 4000 RTP/AVP 0"
TEXT = "m=text 4002 RTP/AVP 98 100|a=rtpmap:98 T140/1000|a=rtpmap:100 red/1000|a=fmtp:100 98/98/98"


def packets(blocks, first=0, generations=2):
    history = red.History()
    for n, text in enumerate([*blocks, "", ""]):
        payload = red.pack(98, history.add(red.Block(300 * n, text.encode()), generations))
        yield (first + n) % 2**16, red.unpack(payload)


def received(arrivals):
    recovery = red.Recovery()
    return "".join(recovery.take(*each, now=0) for each in arrivals) + recovery.give_up()


def test_a_packet_is_laid_out_as_rfc_2198_says():
    blocks = [red.Block(1000, b"He"), red.Block(1300, b""), red.Block(1600, b"l")]
    assert red.pack(98, blocks) == bytes.fromhex("e2096002 e204b000 62") + b"Hel"
    too_old = [red.Block(0, b"x"), red.Block(20_000, b"y")]
    assert red.unpack(red.pack(98, too_old)) == [b"", b"y"]


@pytest.mark.parametrize(
    "payload", ["", "e2", "e2000002", "e2000002 62 48", "e2000000" * 16 + "62"]
)
def test_a_payload_that_is_cut_short_or_has_too_many_blocks_is_refused(payload):
    assert red.unpack(bytes.fromhex(payload)) is None


@pytest.mark.parametrize(
    ("lost", "generations", "read"),
    [
        ({0, 1}, 2, f"{LOST}abcdefg"),  # it cannot know that these were the first
        ({2, 3}, 2, "abcdefg"),
        ({2, 3, 4}, 2, f"ab{LOST}defg"),
        ({2, 3, 4, 5}, 2, f"ab{LOST}efg"),
        ({6, 7}, 2, "abcdefg"),
        ({2}, 0, f"ab{LOST}defg"),
    ],
)
def test_two_packets_in_a_row_can_be_lost_and_a_third_is_marked(lost, generations, read):
    sent = packets("abcdefg", generations=generations)
    assert received(each for each in sent if each[0] not in lost) == read


@pytest.mark.parametrize("seed", range(40))
def test_whatever_the_network_does_each_block_comes_once_in_order_or_is_marked(seed):
    chance = random.Random(seed)
    letters = [chr(0x4E00 + n) for n in range(60)]
    first, *rest, last = packets(letters, first=2**16 - chance.randrange(80))
    kept = [n for n in range(len(rest)) for _ in range(2) if chance.random() > seed / 50]
    kept.sort(key=lambda n: n + chance.uniform(0, 6))
    carried = {n - back for n in (0, *(k + 1 for k in kept), len(rest) + 1) for back in range(3)}
    expected = "".join(each if n in carried else LOST for n, each in enumerate(letters))
    while LOST * 2 in expected:
        expected = expected.replace(LOST * 2, LOST)
    assert received([first, *(rest[n] for n in kept), last]) == expected


def test_a_gap_is_waited_for_and_one_wild_number_costs_nothing():
    recovery = red.Recovery()
    assert [recovery.take(n, [b"%d" % n], 50) for n in (1, 3, 9000)] == ["1", "", ""]
    assert recovery.due_at == 1050
    assert (recovery.take(2, [b"2"], 60), recovery.due_at) == ("23", None)
    assert (
        recovery.take(7000, [b"", b"a"], 70) + recovery.take(7001, [b"a", b"b"], 80) == LOST + "ab"
    )


def test_a_character_may_be_cut_between_packets_and_a_broken_one_is_marked():
    assert received([(1, [b"\xc3"]), (2, [b"\xa5\xff!"])]) == f"å{LOST}!"


@pytest.mark.parametrize("cut", range(30))
def test_control_codes_go_wherever_the_stream_is_cut(cut):
    stream, controls = "\ufeffa\x1b[1;31mb\x07\r\nc\x9b0m\x1ba\td\x1b]0;\x00\b\n", t140.Controls()
    read = controls.strip(stream[:cut]) + controls.strip(stream[cut:])
    assert read == f"ab{NEW_LINE}c d]0;{ERASE}{NEW_LINE}"


@pytest.mark.parametrize(
    ("keys", "finished", "line"),
    [
        ("hekp<<lp", [], "help"),
        ("<<a| |b", ["a"], "b"),
        ("ab|<<c", ["ab"], "ac"),
        ("a|b|<<<<<", ["a", "b"], ""),
        ("ab??c<<<", [], "ab?"),
        ("x" * 501, ["x" * 500], "x"),
        ("x" * 501 + "<<", ["x" * 500], "x" * 499),
    ],
)
def test_keys_make_lines(keys, finished, line):
    lines = t140.Lines()
    assert lines.press(keys.translate(str.maketrans("<|?", ERASE + NEW_LINE + LOST))) == finished
    assert lines.line == line.replace("?", LOST)


def test_the_keys_between_two_lines_make_the_one_into_the_other():
    chance, lines = random.Random(1), t140.Lines()
    for _ in range(300):
        wanted = "".join(chance.choices("aå😀 ", k=chance.randrange(6)))
        assert not lines.press(t140.keys_between(lines.line, wanted))
        assert lines.line == wanted


def described(*media):
    lines = ["v=0", "o=- 1 1 IN IP4 127.0.0.2", "s=-", "c=IN IP4 127.0.0.2", "t=0 0", *media]
    return parse_sdp("|".join(lines).replace("|", "\r\n").encode())


def side(port=5002):
    made = Negotiation("127.0.0.1", 5000, ["PCMU"])
    made.text = TextOffers("127.0.0.1", lambda: port)
    return made


def streams(description):
    return [(media.kind, media.port) for media in description.media]


def test_text_is_answered_in_its_place_with_the_offers_numbers_and_keeps_that_place():
    ours = side()
    answer = ours.answer(described(TEXT + "|a=fmtp:98 cps=20", "m=video 4004 RTP/AVP 31", AUDIO))
    assert answer.media[0].lines[0] == "m=text 5002 RTP/AVP 100 98"
    assert "a=fmtp:100 98/98/98" in answer.media[0].lines
    assert (ours.text.far.theirs, ours.text.far.cps) == (Types(98, 100, 2), 20)
    again = ours.offer("inactive")
    assert streams(again) == streams(answer) == [("text", 5002), ("video", 0), ("audio", 5000)]
    assert again.active == [answer.media[0]]

    successor = side(6002)
    successor.layout, successor.text.wanted = ours.layout, True
    assert streams(successor.offer_as_it_is()) == [("text", 6002), ("video", 0), ("audio", 0)]


def test_audio_is_added_after_text_alone_and_text_that_is_refused_is_not_offered_again():
    ours = side()
    ours.answer(described(TEXT))
    assert streams(ours.offer()) == [("text", 5002), ("audio", 5000)]
    ours.settle(described("m=text 0 RTP/AVP 98", AUDIO))
    assert ours.far
    assert not ours.text.far
    assert streams(ours.offer()) == [("text", 0), ("audio", 5000)]


@pytest.mark.parametrize(
    "text",
    [
        TEXT.replace("AVP", "SAVP"),
        TEXT.replace("T140/1000", "t140/8000"),
        TEXT + "|c=IN IP4 host.invalid",
        TEXT + "|c=IN IP6 ::1",
        "m=text 4002 RTP/AVP 300|a=rtpmap:300 t140/1000",
    ],
)
def test_text_that_cannot_be_used_is_refused_and_the_audio_stays(text):
    assert streams(side().answer(described(AUDIO, text))) == [("audio", 5000), ("text", 0)]


def test_a_call_without_text_asks_for_no_port_and_one_that_gets_none_keeps_its_audio():
    ours = side()
    ours.text = TextOffers("127.0.0.1", lambda: pytest.fail("a port was taken"))
    assert streams(ours.answer(described(AUDIO))) == streams(ours.offer()) == [("audio", 5000)]
    assert streams(side(0).answer(described(AUDIO, TEXT))) == [("audio", 5000), ("text", 0)]
