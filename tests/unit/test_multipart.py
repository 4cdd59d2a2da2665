from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from reprise_contracts.sip.errors import MalformedError
from reprise_contracts.sip.message import Request
from reprise_contracts.sip.multipart import Part, find, parts_of, replace_body, set_parts

SDP = "application/sdp"
TWO = (
    b"preamble\r\n--b\r\nContent-Type: Application/SDP\r\nContent-Length: 3\r\n\r\nv=0\r\n"
    b"--b \r\ncontent-type: text/x;\r\n a=1\r\nContent-ID: <l@x>\r\n\r\n--bb\r\n--b--\r\nepilogue"
)
pieces = st.sampled_from([b"\r", b"\n", b"\r\n", b"--", b"--b", b"A: b", b"\0\xff", b" "])
bodies = st.lists(pieces).map(b"".join)
parts = st.builds(Part.of, st.sampled_from([SDP, "text/plain"]), bodies) | st.builds(
    Part, st.just(()), bodies
)


def message(body=b"", content_type="multipart/mixed;boundary=b"):
    request = Request("INVITE", "sip:bob@example.net")
    request.set_body(content_type, body)
    return request


@pytest.mark.parametrize(
    "request_",
    [
        message(TWO),
        message(TWO, 'Multipart/Related; type="a;b" ; Boundary="b"'),
        message(TWO.replace(b"\r\n", b"\n")),
        message(TWO.partition(b"\r\n--b--")[0]),
        message(TWO.partition(b"--\r\nepilogue")[0] + b"\r\n"),
    ],
)
def test_sloppy_bodies_read_as_the_clean_one(request_):
    assert [(p.content_type, p.content_id, p.body) for p in parts_of(request_)] == [
        (SDP, "", b"v=0"),
        ("text/x", "l@x", b"--bb"),
    ]


def test_the_torture_test_keeps_its_binary_part(shared):
    body = (shared / "data/rfc4475/mpart01.dat").read_bytes().partition(b"\r\n\r\n")[2]
    text, signature = parts_of(message(body, "multipart/mixed;boundary=7a9cbec02ceef655"))
    assert (text.body, text.get("content-transfer-encoding")) == (b"Hello", "binary")
    assert signature.body[:4] == b"0\x82\x01\x52"
    assert len(signature.body) == 4 + 0x152  # the length that its DER header gives


@pytest.mark.parametrize(
    ("request_", "cause"),
    [
        (message(TWO, "multipart/mixed"), "no boundary"),
        (message(b"v=0"), "no part"),
        (message(b"--b\r\nv=0\r\n--b--"), "header of a body part"),
        (message(b"--b\r\n\r\nx\r\n" * 17), "more than 16 parts"),
    ],
)
def test_a_broken_body_is_refused_and_holds_nothing(request_, cause):
    with pytest.raises(MalformedError, match=cause):
        parts_of(request_)
    assert find(request_, SDP) is None
    assert not replace_body(request_, SDP, b"x")


def test_parts_nest_four_deep_and_no_deeper():
    request = message(b"v=0", SDP)
    for _ in range(4):
        set_parts(request, [Part.of(request.get("content-type"), request.body), Part((), b"x")])
    assert [part.body for part in parts_of(request)] == [b"v=0", b"x", b"x", b"x", b"x"]
    assert replace_body(request, SDP, b"v=1")
    assert find(request, SDP).body == b"v=1"
    with pytest.raises(MalformedError, match="too deeply"):
        parts_of(request, depth=3)


def test_one_part_becomes_a_plain_body_and_smuggles_no_header():
    request = message(TWO)
    set_parts(request, [Part.of(SDP, b"v=0", ("Content-ID", "<a>"), ("P-Asserted-Identity", "x"))])
    assert request.lines == [f"Content-Type: {SDP}", "Content-ID: <a>"]
    assert parts_of(request) == [Part.of(SDP, b"v=0", ("Content-ID", "<a>"))]
    set_parts(request, [])
    assert (request.lines, parts_of(request)) == ([], [])


def test_replacing_a_part_leaves_the_other_bytes():
    request = message(TWO)
    assert replace_body(request, SDP, b"v=0\r\ns=-")
    assert request.body == TWO.replace(b"3\r\n\r\nv=0", b"8\r\n\r\nv=0\r\ns=-")


@given(st.lists(parts, min_size=2, max_size=5))
def test_what_is_written_reads_back_and_is_the_same_each_time(written):
    one, other = message(), message()
    set_parts(one, written)
    set_parts(other, written)
    assert parts_of(one) == written
    assert bytes(one) == bytes(other)


@given(bodies, st.sampled_from([TWO, TWO.replace(b"\r\n", b"\n")]))
def test_no_replacement_breaks_out_of_its_part(new, body):
    request = message(body)
    replace_body(request, SDP, new)
    assert [part.body for part in parts_of(request)] == [new, b"--bb"]


@given(bodies)
def test_any_bytes_give_their_own_parts_or_a_refusal(body):
    with suppress(MalformedError):
        assert all(part.body in body for part in parts_of(message(body)))
