"""What the relay is told of a browser's SDP, and of codecs."""

import pytest

from reprise.gateways.media import negotiation, transcoding, webrtc
from reprise_contracts.bus.anchors import Passing
from reprise_contracts.bus.envelope import Party
from reprise_contracts.bus.media import RelayedCall, anchor_for
from reprise_contracts.sip import sdp
from reprise_contracts.sip.flow import Flow
from reprise_contracts.sip.message import Request

OFFER = (
    b"v=0\r\na=group:BUNDLE 0 1\r\nm=video 0 UDP/TLS/RTP/SAVPF 96\r\na=mid:0\r\n"
    b"m=audio 9 UDP/TLS/RTP/SAVPF 111 0\r\na=mid:1\r\na=rtpmap:111 opus/48000/2\r\n"
    b"a=ssrc:1 cname:a\r\n"
    b"a=ice-ufrag:a\r\na=fingerprint:sha-256 00\r\na=candidate:1 1 udp 1 192.0.2.9 9 typ host\r\n"
)
BROWSER, PHONE = (Party(Flow("edge", each, "192.0.2.1", 5060)) for each in ("wss", "udp"))


def offers_at(relays, body, sender, receiver):
    """What each relay of a call is told of one re-INVITE."""
    calls = [RelayedCall("relay", str(n), "caller", "1", ("any",)) for n in range(relays)]
    request = Request("INVITE", "sip:a")
    request.add("From", "<sip:b>;tag=1")
    request.set_body(sdp.CONTENT_TYPE, body)
    anchors = tuple(anchor_for(call.key) for call in calls)
    passings = (Passing("id", 0, anchors, request, sender, receiver, key=c.key) for c in calls)
    return [
        negotiation.next_step(c, "any", p).command for c, p in zip(calls, passings, strict=True)
    ]


def test_a_browsers_candidates_cannot_aim_the_relay_at_anybody():
    for receiver in (BROWSER, PHONE):
        (offer,) = offers_at(1, OFFER, BROWSER, receiver)
        assert b"192.0.2.9" not in offer["sdp"]


def test_of_two_relays_only_the_one_beside_the_browser_speaks_webrtc():
    told = offers_at(2, bytes(sdp.offer("192.0.2.1", 4000)), PHONE, BROWSER)
    assert [each["ICE"] for each in told] == ["remove", "force"]


def test_the_first_stream_that_is_not_refused_is_bundled():
    webrtc.fit_for_browser(described := sdp.parse_sdp(OFFER))
    assert described.lines == ["v=0", "a=group:BUNDLE 1"]
    assert b"a=ssrc" not in bytes(described)


@pytest.mark.parametrize(
    ("line", "added"),
    [
        ("audio 4 RTP/AVP 9", ["PCMA", "PCMU"]),
        ("audio 4 RTP/AVP 9 8", []),
        ("audio 4 RTP/SAVP 9", []),
        ("audio 0 RTP/AVP 9", []),
        ("video 4 RTP/AVP 31", []),
    ],
)
def test_g711_is_added_only_to_readable_audio_that_lacks_it(line, added):
    assert transcoding.at_first(f"v=0\r\nm={line}\r\n".encode()) == added


def test_a_key_holds_which_legs_are_transcoded_and_one_without_any_reads_as_before():
    call = RelayedCall("relay", "id", "caller", "", ("any", "one"), ("one",))
    assert RelayedCall.from_key(call.key) == call
    assert RelayedCall.from_key("relay id caller 1 any").legs == ("any",)
