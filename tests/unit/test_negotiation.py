"""Offers and answers for each codec, with real handsets' descriptions among them."""

from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from reprise.media.codecs import G722, PCMA, PCMU
from reprise.media.codecs.formats import EVENTS, SPEECH
from reprise.media.codecs.rtpmap import formats_in
from reprise.media.negotiation import G711, FarEnd, Negotiation, audio_in, awaits_resources, sdp_in
from reprise_contracts.sip import sdp
from reprise_contracts.sip.parser import parse

HOST, ALL = "127.0.0.1", tuple(SPEECH)
OURS = "mode-change-capability=2;max-red=0"


def described(formats, *lines):
    head = ["v=0", "o=- 1 1 IN IP4 127.0.0.2", "s=-", "c=IN IP4 127.0.0.2", "t=0 0"]
    return sdp.parse_sdp("\r\n".join([*head, f"m=audio 5000 RTP/AVP {formats}", *lines]).encode())


def answered(offer, codecs=ALL, **options):
    negotiation = Negotiation(HOST, 4000, codecs)
    return negotiation.answer(offer, **options).media[0].lines, negotiation.far


@pytest.fixture
def captured(shared):
    return lambda name: sdp_in(parse((shared / f"data/handsets/{name}.sip").read_bytes()))


def test_a_samsung_is_answered_as_another_samsung_answered_it(captured):
    offer, negotiation = captured("samsung-invite-preconditions"), Negotiation(HOST, 1234, ALL)
    ours, real = negotiation.answer(offer).media[0].lines, captured("samsung-183").media[0].lines
    assert {*ours} - {*real} == {f"a=fmtp:116 {OURS}", "a=curr:qos local sendrecv"}
    assert len(ours) == len(real) and awaits_resources(offer)

    update = captured("samsung-update")
    assert "a=curr:qos remote sendrecv" in negotiation.answer(update).media[0].lines
    assert not awaits_resources(update)


@pytest.mark.parametrize(
    ("name", "wide", "narrow"),
    [
        ("samsung-invite-preconditions", "116 111", "118 110"),
        ("samsung-invite-phone-context", "116 111", "118 110"),
        ("qualcomm-invite", "104 96", "102 97"),
    ],
)
def test_a_handset_gets_the_best_amr_that_we_have_with_digits_on_its_clock(
    captured, name, wide, narrow
):
    offer = captured(name)
    for codecs, numbers, kilobits in (ALL, wide, 41), (("AMR", *G711), narrow, 29):
        lines, far = answered(offer, codecs)
        assert lines[:2] == [f"m=audio 4000 RTP/AVP {numbers}", f"b=AS:{kilobits}"]
        assert (far.format.name, far.format.fmtp) == (codecs[0], OURS)
        assert far.events.clock_rate == far.format.clock_rate
    assert audio_in(offer, ("G722", *G711)) is None
    assert answered(offer, ("G722", *G711)) == ([f"m=audio 0 RTP/AVP {wide.split()[0]}"], None)


def test_an_answer_with_other_numbers_is_sent_to_by_its_own_and_heard_by_ours(captured):
    negotiation = Negotiation(HOST, 4000, ALL)
    negotiation.offer()
    negotiation.settle(captured("qualcomm-200-invite"))
    far = negotiation.far
    assert (far.format.name, far.payload_type, far.events.payload_type) == ("AMR-WB", 116, 111)
    assert [far.format_of(number).name for number in (96, 100)] == ["AMR-WB", EVENTS]
    assert far.format_of(97) is far.format_of(0) is None


def test_our_offer_has_both_packings_and_digits_on_both_clocks():
    lines = Negotiation(HOST, 4000, ALL).offer().media[0].lines
    assert lines[:2] == ["m=audio 4000 RTP/AVP 96 97 9 98 99 0 8 100 101", "b=AS:80"]
    assert {
        "a=rtpmap:96 AMR-WB/16000/1",
        f"a=fmtp:96 {OURS}",
        f"a=fmtp:97 octet-align=1;{OURS}",
        "a=rtpmap:9 G722/8000",
        "a=rtpmap:100 telephone-event/16000",
        "a=rtpmap:101 telephone-event/8000",
    } < {*lines}


def test_with_no_codecs_named_it_is_plain_g711():
    negotiation, offer = Negotiation(HOST, 4000), described("9 8 0 101", "a=rtcp-mux")
    offer.media[0].lines += ["a=rtpmap:101 telephone-event/8000"]
    assert negotiation.answer(offer).media == sdp.answer(offer, HOST, 4000).media
    assert negotiation.far == FarEnd("127.0.0.2", 5000, 8) and negotiation.far.format == PCMA
    assert negotiation.offer().media == sdp.offer(HOST, 4000).media


def test_the_packing_and_the_modes_of_an_offer_are_kept_and_size_the_bearer():
    offer = described("99", "a=rtpmap:99 amr-wb/16000", "a=fmtp:99 mode-set=0,1,2; octet-align=1")
    lines, far = answered(offer)
    assert far.format.fmtp == f"mode-set=0,1,2;octet-align=1;{OURS}" and far.events is None
    assert {f"a=fmtp:99 {far.format.fmtp}", "b=AS:30"} < {*lines}
    assert "b=AS:38" in Negotiation("::1", 4000, ALL).answer(offer).media[0].lines


@pytest.mark.parametrize(
    "lines",
    [
        ["a=rtpmap:99 EVS/16000"],
        ["a=rtpmap:99 AMR/8000/2"],
        ["a=rtpmap:99 AMR/16000"],
        ["a=rtpmap:99 AMR/8000", "a=fmtp:99 octet-align=1;crc=1"],
        ["a=rtpmap:99 AMR/8000", "a=fmtp:99 mode-set=9"],
        ["a=rtpmap:99 telephone-event/8000"],
        [],
    ],
)
def test_a_format_that_we_cannot_take_is_passed_over(lines):
    assert answered(described("99 9", *lines))[1].format == G722
    assert audio_in(described("99", *lines), ALL) is None


def test_digits_on_another_clock_are_better_than_none():
    offer = described("96 101", "a=rtpmap:96 AMR-WB/16000", "a=rtpmap:101 telephone-event/8000")
    events = answered(offer)[1].events
    assert (events.payload_type, events.clock_rate) == (101, 8000)


def test_a_static_codec_may_have_a_dynamic_number():
    far = answered(described("110", "a=rtpmap:110 PCMU/8000"))[1]
    assert far.format == replace(PCMU, payload_type=110)


def test_an_answer_may_narrow_the_modes_and_keep_several_codecs():
    negotiation = Negotiation(HOST, 4000, ALL)
    negotiation.offer()
    negotiation.settle(described("98 8", "a=rtpmap:98 AMR/8000", "a=fmtp:98 mode-set=0,2"))
    assert negotiation.far.format.fmtp.startswith("mode-set=0,2;")
    assert negotiation.far.format_of(8) == PCMA


def test_an_answer_with_nothing_that_we_offered_gives_no_far_end():
    negotiation = Negotiation(HOST, 4000, ["G722"])
    negotiation.offer()
    negotiation.settle(described("0"))
    assert negotiation.far is None and not negotiation.offering


def test_a_later_offer_leads_with_what_is_in_use_and_gives_no_number_a_new_meaning():
    maps = "96 opus/48000/2", "97 AMR/8000", "98 telephone-event/8000", "101 AMR-WB/16000"
    offer = described("96 97 98 101", *(f"a=rtpmap:{it}" for it in maps), "a=fmtp:97 mode-set=7")
    negotiation = Negotiation(HOST, 4000, ALL)
    negotiation.answer(offer)
    again = formats_in(media := negotiation.offer().media[0])
    assert again[0] == negotiation.far.format and "96" not in media.formats
    assert len(again) == len(media.formats) == 9
    assert {*formats_in(offer.media[0])} < {*again}
    assert negotiation.offer().media[0] == media


@pytest.mark.parametrize(
    ("offered", "wanted", "agreed"),
    [
        ("sendrecv", "sendrecv", "sendrecv"),
        ("sendonly", "sendrecv", "recvonly"),
        ("recvonly", "sendrecv", "sendonly"),
        ("sendrecv", "sendonly", "sendonly"),
        ("sendonly", "sendonly", "inactive"),
        ("inactive", "sendrecv", "inactive"),
    ],
)
def test_both_sides_agree_on_which_way_sound_goes(offered, wanted, agreed):
    one, other = Negotiation(HOST, 4000, ALL), Negotiation(HOST, 4002, ALL)
    one.settle(answer := other.answer(one.offer(offered), wanted))
    assert answer.direction(answer.media[0]) == agreed
    assert one.far.speaks == other.far.listens == (agreed in ("sendrecv", "sendonly"))
    assert one.far.listens == other.far.speaks == (agreed in ("sendrecv", "recvonly"))


def test_rtcp_goes_where_the_offer_says():
    lines, far = answered(described("0", "a=rtcp:5009 IN IP4 127.0.0.2", "a=rtcp-mux"))
    assert (far.rtcp_port, far.rtcp_mux) == (5009, True) and "a=rtcp-mux" in lines
    lines, far = answered(described("0", "a=rtcp:65536"))
    assert (far.rtcp_port, far.rtcp_mux) == (None, False) and "a=rtcp-mux" not in lines


some_codecs = st.lists(st.sampled_from(ALL), min_size=1, unique=True)


@given(some_codecs, some_codecs, st.lists(st.booleans(), max_size=4))
def test_two_ends_understand_each_other_whoever_offers_next(ours, theirs, turns):
    ends = Negotiation(HOST, 4000, ours), Negotiation(HOST, 4002, theirs)
    best = next((name for name in ours if name in theirs), None)
    for turn in False, *turns:
        offerer, answerer = ends[turn], ends[not turn]
        offerer.settle(answerer.answer(offerer.offer()))
        for one, other in ends, ends[::-1]:
            assert (one.far and one.far.format.name) == best
            for sent in (one.far.format, one.far.events) if best else ():
                assert other.far.format_of(sent.payload_type) == sent
