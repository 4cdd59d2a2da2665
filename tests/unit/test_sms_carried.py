import json
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from reprise_contracts.location import conveyed
from reprise_contracts.location.shapes import Circle, Location, Point, Position
from reprise_contracts.sip.message import Request
from reprise_contracts.sip.multipart import Part, set_parts
from reprise_contracts.sms import aml, rp, tp
from reprise_contracts.sms.carried import kind_of, user_data_in
from reprise_contracts.sms.errors import SmsError
from reprise_contracts.sms.text import Reassembly, join, split

AT = 1_773_497_366_000
HERE = Location(
    Circle(Position(54.76397, -0.18305), 50), method="GPS", timestamp="2026-03-14T14:09:26Z"
)


def sms(part):
    return Part.of(rp.CONTENT_TYPE, bytes(rp.Data(1, True, "", tp.Submit(1, "112", part))))


def sdp(*lines):
    return Part.of("application/sdp", "\r\n".join(["v=0", "s=", *lines, ""]).encode())


def request(*parts, method="INVITE", headers=()):
    message = Request(method, "urn:service:sos")
    for name, value in headers:
        message.add(name, value)
    set_parts(message, parts)
    return message


HELP = sms(*split("help", 0))
POSITION = sms(*split(aml.write(HERE, AT), 0))
BROKEN = Part.of(rp.CONTENT_TYPE, b"\x00\x2a\x00")
PLAIN = Part.of("text/plain", b"help")
AUDIO = sdp("m=audio 4000 RTP/AVP 0")
INACTIVE = sdp("m=audio 4000 RTP/AVP 0", "a=inactive")
HINTS = [
    ("Accept", "application/sdp, application/vnd.3gpp.sms;q=0.5"),
    ("accept", "application/sdp; Application/VND.3gpp.SMS"),
    ("Priority", "emergency-sms"),
    ("Emergency-Text", "SMS"),
]


@pytest.mark.parametrize(
    ("parts", "without_hint", "with_hint"),
    [
        ([], "maybe", "text"),
        ([INACTIVE], "maybe", "text"),
        ([sdp("m=audio 0 RTP/AVP 0")], "maybe", "text"),
        ([sdp()], "text", "text"),
        ([HELP], "text", "text"),
        ([BROKEN], "text", "text"),
        ([INACTIVE, HELP], "text", "text"),
        ([INACTIVE, PLAIN], "text", "text"),
        ([AUDIO, HELP], "text", "text"),
        ([AUDIO], "voice", "voice"),
        ([AUDIO, POSITION], "voice", "voice"),
        ([AUDIO, PLAIN], "voice", "voice"),
        ([AUDIO, BROKEN], "voice", "voice"),
        ([sdp("m=audio")], "voice", "voice"),
        ([sdp(" M=audio 4000 RTP/AVP 0")], "voice", "voice"),
        ([Part((), AUDIO.body)], "voice", "voice"),
        ([Part.of("application/sdp", b"?")], "voice", "voice"),
        ([Part.of("multipart/mixed", b"?")], "voice", "voice"),
    ],
)
def test_an_invite_is_text_only_when_it_says_so(parts, without_hint, with_hint):
    near_misses = [("Priority", "emergency"), ("Accept", "*/*"), ("Emergency-Text", "no-sms")]
    assert kind_of(request(*parts, headers=near_misses)) == without_hint
    assert {kind_of(request(*parts, headers=[hint])) for hint in HINTS} == {with_hint}


def test_texts_are_found_among_other_parts():
    first, second = split("😀" * 40, 3)
    reply = Part.of(rp.CONTENT_TYPE, bytes(rp.Data(1, False, "", tp.Deliver("112", AT, first))))
    ack = Part.of(rp.CONTENT_TYPE, bytes(rp.Ack(1, True)))
    found = user_data_in(request(INACTIVE, sms(second), ack, reply, PLAIN))
    assert found == [second, first, *split("help", 0)]
    assert join(found) == "😀" * 40 + "help"


@pytest.mark.parametrize(
    ("parameters", "codec"),
    [
        ("", "utf-8"),
        ('; Charset="ISO-8859-1"', "latin-1"),
        (";charset=utf-16", "utf-16"),
        (";charset=utf-16", "utf-16-be"),
        *[(f";charset={name}", "utf-8") for name in ("us-ascii", "none", "hex", "punycode", "\0")],
    ],
)
def test_plain_text_is_read_in_its_charset(parameters, codec):
    part = Part.of(f"text/plain{parameters}", "à l'aide, ça brûle".encode(codec))
    assert join(user_data_in(request(part))) == "à l'aide, ça brûle"


def test_a_part_with_no_type_is_text_only_in_a_message():
    parts = [Part((), b"help"), INACTIVE]
    assert join(user_data_in(request(*parts, method="MESSAGE"))) == "help"
    assert user_data_in(request(*parts)) == []


def test_a_long_plain_text_is_a_duplicate_only_in_the_same_request():
    reassembly, said = Reassembly(), []
    for number in (1, 1, 2):
        headers = [("Call-ID", "a"), ("CSeq", f"{number} MESSAGE")]
        parts = user_data_in(request(Part.of("text/plain", b"a" * 200), headers=headers))
        said.append([reassembly.add(part) for part in parts][-1])
    assert said == ["a" * 200, None, "a" * 200]


def test_a_broken_sms_or_body_raises_an_sms_error():
    with pytest.raises(SmsError) as caught:
        user_data_in(request(INACTIVE, BROKEN))
    assert caught.value.reference == 42
    with pytest.raises(SmsError, match="boundary"):
        user_data_in(request(Part.of("multipart/mixed", b"?")))


types = st.sampled_from([rp.CONTENT_TYPE, "application/sdp", "multipart/mixed;boundary=b"])
charsets = st.sampled_from(["utf-7", "utf-16", "idna", "undefined", "shift_jis"]) | st.text()
any_parts = st.builds(Part.of, types | charsets.map("text/plain;charset={}".format), st.binary())


@given(st.lists(any_parts, max_size=3))
def test_any_body_can_be_judged(parts):
    message = request(*parts)
    assert kind_of(message) in ("text", "maybe", "voice")
    assert conveyed.read(message).locations == ()
    with suppress(SmsError):
        assert all(bytes(part) for part in user_data_in(message))


def test_the_aml_vectors_are_read_and_written(shared):
    vectors = json.loads((shared / "data/sms/vectors.json").read_text())["vectors"]
    bodies = {each["name"]: bytes.fromhex(each["rp_hex"]) for each in vectors}
    text, no_fix, data = (
        rp.read(bodies[f"submit-aml-{name}"]).tpdu.user_data
        for name in ("text", "no-fix", "data-sms")
    )
    assert (aml.read(text), aml.read(data), aml.read(no_fix)) == (HERE, HERE, None)
    phone = {"imsi": "001010000000001", "imei": "000000000000010", "mcc": "001", "mnc": "01"}
    assert aml.write(HERE, AT, **phone) == text.text == aml.text_of(data)
    assert aml.write(None, AT, **phone) == no_fix.text
    assert aml.as_data(text.text, 8000) == data


@pytest.mark.parametrize(
    ("text", "shape"),
    [
        ('A"ML=1;lt=48.5;lg=2.5;rd=9;top=soon;new=1;ml=1\r', Circle(Position(48.5, 2.5), 9)),
        ('A"ML=1;lt=48.5;lg=2.5;rd=N', Point(Position(48.5, 2.5))),
        ('A"ML=1;lt=48.5;lg=2.5;rd=9;pm=N', None),
        ('A"ML=1;lt=nan;lg=2.5;rd=9', None),
        ('A"ML=1;lt=91;lg=2.5;rd=9', None),
        ('A"ML=2;en=112;lo=-33.5,151.25,12.5;lt=-4;lg=en', Circle(Position(-33.5, 151.25), 12.5)),
        ('A"ML=2;lt=4;lg=5', None),
        ('A"ML=3;lt=4;lg=5', None),
        ("lt=4;lg=5", None),
    ],
)
def test_aml_gives_a_position_only_when_it_has_one(text, shape):
    location = aml.read(text)
    assert (location and location.shape) == shape


@given(st.integers(1, 9_000_000), st.integers(-18_000_000, 18_000_000), st.integers(1, 99_999))
def test_a_position_comes_back_from_aml(lat, lon, radius):
    circle = Circle(Position(lat / 100_000, lon / 100_000), radius)
    text = aml.write(circle, AT, imsi="1" * (radius % 16))
    assert text.endswith(f";ml={len(text)}")
    assert aml.read(text).shape == aml.read(aml.as_data(text, 1)).shape == circle


def test_a_request_conveys_the_position_in_its_aml_text():
    text = aml.write(HERE, AT)
    long = Part.of("text/plain", f"{text};other={'x' * 100}".encode())
    for part in (POSITION, sms(aml.as_data(text, 8000)), long):
        assert conveyed.read(request(HELP, part)).locations == (HERE,)
    for part in (HELP, BROKEN, sms(*split(aml.write(None, AT), 0))):
        assert conveyed.read(request(part)).locations == ()
