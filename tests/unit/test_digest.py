import json
import random
import re

import pytest

from reprise_contracts.sip import digest

RFC_7616 = {
    "uri": "/dir/index.html",
    "nonce": "7ypf/xlj9XXwfDPEoM4URrv/xwf94BcCAzFZH4GiTo0v",
    "nc": "00000001",
    "cnonce": "f2/wE4q74E6zIJEtWaHKaf5wv/H5QzzpXusqGemxURZJ",
    "qop": "auth",
}


@pytest.mark.parametrize(
    ("algorithm", "expected"),
    [
        ("MD5", "8ca523f5e9506fed4657c9700eebdbec"),
        ("sha-256", "753927fa0e85d155564e2e272a28d1802ca10daf4496794697cf8db5856cb6c1"),
    ],
)
def test_responses_equal_those_of_rfc_7616(algorithm, expected):
    ha1 = digest.ha1(algorithm, "Mufasa", "http-auth@example.org", b"Circle of Life")
    assert digest.response(algorithm, ha1, RFC_7616, "GET", b"") == expected


def test_responses_with_and_without_qop_equal_those_of_rfc_2617_and_rfc_2069():
    plain = {"uri": "/dir/index.html", "nonce": "dcd98b7102dd2f0e8b11d0f600bfb0c093"}
    counted = plain | {"qop": "auth", "nc": "00000001", "cnonce": "0a4f113b"}
    for params, password, expected in (
        (counted, b"Circle Of Life", "6629fae49393a05397450978507c4ef1"),
        (plain, b"CircleOfLife", "1949323746fe6a43ef61f9606e7febea"),  # as the errata give it
    ):
        ha1 = digest.ha1("MD5", "Mufasa", "testrealm@host.com", password)
        assert digest.response("MD5", ha1, params, "GET", b"") == expected


@pytest.mark.parametrize(("handset", "covers_body"), [("samsung", True), ("qualcomm", False)])
def test_a_handsets_aka_answer_is_right(shared, handset, covers_body):
    sets = json.loads((shared / "data/milenage/test-sets.json").read_text())["sets"]
    message = (shared / f"data/handsets/{handset}-register-2.sip").read_text()
    params = digest.parse(re.search("^Authorization:(.*)", message, re.MULTILINE)[1])
    ha1 = digest.ha1(
        "AKAv1-MD5", params["username"], params["realm"], bytes.fromhex(sets[18]["f2"])
    )
    assert digest.is_right("AKAv1-MD5", ha1, params, "REGISTER", b"")
    assert not digest.is_right("AKAv1-MD5", ha1, params, "INVITE", b"")
    assert digest.is_right("AKAv1-MD5", ha1, params, "REGISTER", b"x") is not covers_body


def test_odd_credentials_are_wrong_and_raise_nothing():
    good = RFC_7616 | {"response": digest.response("MD5", "0", RFC_7616, "GET", b"")}
    assert digest.is_right("MD5", "0", good, "GET", b"")
    assert not digest.is_right("MD4", "0", good, "GET", b"")
    for name in good:
        without = {other: value for other, value in good.items() if other != name}
        for bad in (without, *(good | {name: odd} for odd in ("", "é", "\ud800"))):
            assert not digest.is_right("MD5", "0", bad, "GET", b"")


@pytest.mark.parametrize(
    ("value", "expected"),
    [
        (
            'DIGEST  Realm = "a,\\"b" ,,nonce=YQ==,x="",',
            {"realm": 'a,"b', "nonce": "YQ==", "x": ""},
        ),
        ("Basic YQ==", None),
        ("Digestive a=b", None),
        ('Digest a="open', None),
        ("Digest a=1, A=2", None),
        pytest.param("Digest a=" + " " * 60000 + '"' + "\\a" * 60000, None, id="long"),
    ],
)
def test_parameters_are_read_or_the_whole_value_is_refused(value, expected):
    assert digest.parse(value) == expected


def test_each_side_quotes_as_rfc_7616_asks_and_cannot_start_a_header():
    params = {"realm": "a\r\nb", "qop": "auth", "algorithm": "MD5"}
    assert digest.render(params, challenge=True) == 'Digest realm="a  b", qop="auth", algorithm=MD5'
    assert digest.render(params, challenge=False) == 'Digest realm="a  b", qop=auth, algorithm=MD5'


def test_what_is_rendered_is_read_back():
    rng = random.Random(2)
    for _ in range(500):
        params = {
            name: "".join(rng.choices('a1", \\=é', k=rng.randrange(6)))
            for name in ("username", "qop", "nc", "algorithm")
        }
        assert digest.parse(digest.render(params, challenge=rng.random() < 0.5)) == params
