from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from reprise_contracts.sip.errors import MalformedError
from reprise_contracts.sip.sdp import answer, offer, parse_sdp

OFFER = (
    b"v=0\r\no=- 1 1 IN IP4 192.0.2.1\r\ns=\r\nc=IN IP4 192.0.2.1\r\nt=0 0\r\na=sendonly\r\n"
    b"m=video 5002 RTP/AVP 96\r\nc=IN IP6 2001:db8::1\r\na=inactive\r\nx=caf\xe9\r\n"
    b"m=audio 5000 RTP/AVP 97 8 0\r\na=curr:qos local none\r\n"
)


def test_unknown_lines_are_written_as_they_came():
    assert bytes(parse_sdp(OFFER)) == OFFER


def test_a_stream_inherits_what_it_does_not_say_itself():
    sdp = parse_sdp(OFFER)
    video, audio = sdp.media
    assert (sdp.address(video), sdp.direction(video)) == ("2001:db8::1", "inactive")
    assert (sdp.address(audio), sdp.direction(audio)) == ("192.0.2.1", "sendonly")
    assert sdp.active == [audio]


def test_the_answer_takes_g711_and_refuses_the_rest_in_place():
    sdp = answer(parse_sdp(OFFER), "::1", 4000)
    video, audio = sdp.media
    assert (video.port, audio.port, audio.formats) == (0, 4000, ["8"])
    assert (sdp.address(audio), sdp.direction(audio)) == ("::1", "recvonly")
    assert answer(offer("::1", 1), "::1", 2).media[0].formats == ["0"]


@pytest.mark.parametrize("body", [b"", b"hello", b"v=0\nm=audio", b"v=0\nm=audio 99999 RTP/AVP 0"])
def test_what_is_not_sdp_is_refused(body):
    with pytest.raises(MalformedError):
        parse_sdp(body)


@given(st.integers(0, len(OFFER)), st.integers(0, 12), st.binary(max_size=4))
def test_a_damaged_offer_is_refused_or_answered_stream_for_stream(at, cut, noise):
    with suppress(MalformedError):
        sdp = parse_sdp(OFFER[:at] + noise + OFFER[at + cut :])
        assert len(answer(sdp, "::1", 4000).media) == len(sdp.media)
