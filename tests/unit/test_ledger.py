"""The ledger: whenever its process dies, the next one reads what was written."""

import random

import pytest

from reprise.runtime.base.ledger import Ledger


@pytest.mark.parametrize("seed", range(5))
def test_a_successor_reads_what_a_dictionary_would_hold(seed):
    chance, memory, model = random.Random(seed), bytearray(100_000), {}
    ledger = Ledger(memory)
    for _ in range(3000):
        key, value = f"key é{chance.randrange(12)}", chance.randbytes(chance.randrange(200))
        match chance.randrange(4):
            case 0:
                ledger.drop(key)
                model.pop(key, None)
            case 1 if len(model.get(key, b"")) < 300:
                ledger.append(key, value)
                model[key] = model.get(key, b"") + value
            case _:
                ledger.put(key, value)
                model[key] = value
        if chance.random() < 0.02:
            ledger = Ledger(memory)
            assert ledger.items("") == list(model.items())
    assert ledger.forgotten == 0


def test_a_write_that_was_cut_short_is_absent():
    ledger = Ledger(memory := bytearray(100_000))
    ledger.put("a", b"old")
    words = memory[:8]
    ledger.put("a", b"new")
    memory[:8] = words  # the record is there, but the word that counts it is not
    assert Ledger(memory).get("a") == b"old"


def test_what_finds_no_room_is_counted_and_the_rest_stays():
    ledger = Ledger(memory := bytearray(100_000))
    ledger.put("small", b"x")
    ledger.put("large", bytes(50_000))
    assert (ledger.forgotten, Ledger(memory).items("")) == (1, [("small", b"x")])


def test_bytes_that_the_kernel_has_delivered_are_found_though_nobody_counted_them():
    Ledger(memory := bytearray(100_000)).landing_for(7)[:6] = b"INVITE"
    assert Ledger(memory).left_on_landing() == (7, b"INVITE")
