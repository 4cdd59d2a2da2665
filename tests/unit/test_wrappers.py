"""A text is more than its outermost Content-Type."""

import base64
import gzip
import zlib

import pytest
from hypothesis import given
from hypothesis import strategies as st
from tests.support.handset import cpim
from tests.unit.test_sms_carried import request

from reprise_contracts.log.texts import Text
from reprise_contracts.sip.multipart import Part, whole
from reprise_contracts.sms.carried import user_data_in, why_unreadable
from reprise_contracts.sms.text import join

WORDS = "Hilfe\r\n\r\nim Gebäude"
PLAIN = Part.of("text/plain;charset=UTF-8", WORDS.encode())
PICTURE = Part.of("image/png", b"\x89PNG")


def message(*parts):
    return request(*parts, method="MESSAGE")


def encoded(part, header, name, encode):
    return Part((*part.headers, (header, name)), encode(part.body))


def in_cpim(part):
    return Part.of("Message/CPIM", cpim(bytes(part)))


WRAPPERS = [
    in_cpim,
    lambda part: Part.of("message/cpim", b"Content-Type: message/cpim\n\n" + cpim(bytes(part))),
    lambda part: whole(message(PICTURE, part)),
]
ENCODINGS = [
    ("Content-Encoding", "identity", bytes),
    ("Content-Encoding", "deflate", zlib.compress),
    ("Content-Encoding", "deflate", lambda body: zlib.compress(body)[2:-4]),
    ("Content-Encoding", "gzip", gzip.compress),
    ("Content-Transfer-Encoding", "BASE64", base64.encodebytes),
]


@given(st.lists(st.tuples(st.sampled_from(WRAPPERS), st.sampled_from(ENCODINGS)), max_size=3))
def test_a_text_reads_the_same_in_any_wrapping(layers):
    part = PLAIN
    for wrap, encoding in layers:
        part = encoded(wrap(part), *encoding)
    assert join(user_data_in(message(part))) == WORDS
    assert why_unreadable(message(part)) == ""


@pytest.mark.parametrize(
    ("part", "cause"),
    [
        (in_cpim(PICTURE), "image/png is not a text"),
        (Part.of("message/cpim", b"From: <sip:a@b>\r\n\r\nhelp"), "does not say what it holds"),
        (encoded(PLAIN, "Content-Encoding", "br", bytes), "'br' is not known"),
        (encoded(PLAIN, "Content-Encoding", "gzip", bytes), "does not inflate"),
        (encoded(PLAIN, "Content-Encoding", "gzip", lambda b: gzip.compress(b * 9999)), "65,536"),
        (encoded(PLAIN, "Content-Transfer-Encoding", "base64", bytes), "not the base64"),
        (Part.of("text/plain", b""), "empty"),
    ],
)
def test_what_cannot_be_read_is_named(part, cause):
    assert cause in why_unreadable(message(part))


@given(st.sampled_from(["message/cpim", "multipart/mixed;boundary=b"]), st.binary(max_size=60))
def test_rubbish_is_no_text(kind, body):
    assert why_unreadable(message(Part.of(kind, body)))


def test_whose_a_text_is_does_not_rest_on_the_clock():
    hour = 3600_000
    text = Text("id", "2001", "", at=9 * hour, valid_until=99 * hour, holder=10 * hour)
    assert text.is_for(10 * hour)  # accepted after the clock had stepped back
    assert not text.is_for(8 * hour)  # the number was given out again after it had
