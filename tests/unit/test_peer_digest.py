"""Answering a peer's challenge, whatever that holds."""

from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from reprise_contracts.sip import digest, peer_digest
from reprise_contracts.sip.message import Request, Response
from reprise_contracts.sip.peer_digest import ROOM, Account, Attempt, UnanswerableError, spaced

MUFASA = Account("Mufasa", "Circle of Life")


def answer(*challenges, cnonce="c"):
    response = Response(401)
    response.set("WWW-Authenticate", *challenges)
    request = Request("GET", "/dir/index.html")
    (proof,) = peer_digest.answer(Attempt(), response, request, MUFASA, cnonce).proofs
    return digest.parse(proof.value)


@pytest.mark.parametrize(
    ("algorithm", "expected"),
    [
        ("MD5", "8ca523f5e9506fed4657c9700eebdbec"),
        ("SHA-256", "753927fa0e85d155564e2e272a28d1802ca10daf4496794697cf8db5856cb6c1"),
    ],
)
def test_the_first_known_challenge_gets_the_answer_of_rfc_7616(algorithm, expected):
    offered = [
        f'Digest realm="http-auth@example.org", qop="auth, auth-int", algorithm={each}, '
        'nonce="7ypf/xlj9XXwfDPEoM4URrv/xwf94BcCAzFZH4GiTo0v", opaque="o"'
        for each in ("SHA-512-256", algorithm, "MD5")
    ]
    params = answer(*offered, cnonce="f2/wE4q74E6zIJEtWaHKaf5wv/H5QzzpXusqGemxURZJ")
    assert (params["response"], params["opaque"]) == (expected, "o")


@given(st.dictionaries(st.sampled_from(["qop", "algorithm", "opaque", "realm"]), st.text()))
def test_any_challenge_is_answered_rightly_or_refused_with_a_cause(more):
    with suppress(UnanswerableError):
        params = answer(digest.render({"realm": "r", "nonce": "n"} | more, challenge=True))
        ha1 = digest.ha1(params["algorithm"], "Mufasa", params["realm"], b"Circle of Life")
        assert digest.is_right(params["algorithm"], ha1, params, "GET", b"")


@given(st.integers(0, 2**32 - 2))
def test_each_request_s_attempts_come_before_the_next_request(cseq):
    last = spaced(cseq, ROOM - 1)
    assert spaced(cseq, 0) < last < 2**31
    assert spaced(cseq + 1, 0) == (last + 1) % 2**31
