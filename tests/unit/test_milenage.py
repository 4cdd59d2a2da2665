import json
import random

import pytest

from reprise_contracts import milenage


@pytest.fixture
def sets(shared):
    published = json.loads((shared / "data/milenage/test-sets.json").read_text())["sets"]
    assert len(published) == 20
    return [
        {name: bytes.fromhex(value) for name, value in one.items() if isinstance(value, str)}
        | {name: bytes.fromhex(one["derived"][name]) for name in ("autn", "auts")}
        for one in published
    ]


def test_the_hss_side_gives_the_published_values(sets):
    for s in sets:
        sqn = int.from_bytes(s["sqn"])
        assert milenage.derive_opc(s["k"], s["op"]) == s["opc"]
        assert milenage.make_vector(s["k"], s["opc"], s["amf"], sqn, s["rand"]) == milenage.Vector(
            s["rand"], s["autn"], s["f2"], s["f3"], s["f4"]
        )
        assert milenage.read_auts(s["k"], s["opc"], s["rand"], s["auts"]) == sqn


def test_the_sim_side_gives_the_published_values(sets):
    for s in sets:
        sqn = int.from_bytes(s["sqn"])
        answer = milenage.open_challenge(s["k"], s["opc"], s["rand"], s["autn"])
        assert answer == milenage.SimAnswer(sqn, s["f2"], s["f3"], s["f4"])
        assert milenage.make_auts(s["k"], s["opc"], s["rand"], sqn) == s["auts"]


def test_a_token_with_any_bit_changed_or_of_another_length_is_refused():
    rng = random.Random(1)
    k, opc, rand = (rng.randbytes(16) for _ in range(3))
    autn = milenage.make_vector(k, opc, b"\x80\0", 32, rand).autn
    auts = milenage.make_auts(k, opc, rand, 64)
    for read, token in ((milenage.open_challenge, autn), (milenage.read_auts, auts)):
        assert read(k, opc, rand, token) is not None
        flipped = [(int.from_bytes(token) ^ 1 << n).to_bytes(len(token)) for n in range(112)]
        for bad in (*flipped, b"", token[:-1], token + b"\0"):
            assert read(k, opc, rand, bad) is None


def test_printing_a_vector_shows_no_key():
    key = bytes(16)
    vector = milenage.make_vector(key, key, bytes(2), 1, key)
    assert repr(vector) == "Vector(…)"
    assert repr(milenage.open_challenge(key, key, key, vector.autn)) == "SimAnswer(sqn=1, …)"
