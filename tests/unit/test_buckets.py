"""Token buckets, and what counts as one source."""

from types import SimpleNamespace

import pytest

from reprise.runtime.base.buckets import Buckets, source_of
from reprise.runtime.base.machine import MACHINE, Machine


@pytest.fixture
def clock():
    clock = SimpleNamespace(now=1000.0)
    token = MACHINE.set(Machine(monotonic_ns=lambda: int(clock.now * 1e9)))
    yield clock
    MACHINE.reset(token)


def taken(bucket, key="a"):
    return sum(bucket.take(key) for _ in range(50))


def test_a_bucket_gives_its_burst_then_its_rate_and_saves_up_no_more(clock):
    bucket = Buckets(2, 5)
    assert (taken(bucket), taken(bucket, "b")) == (5, 5)
    assert (bucket.until_token_s("a"), bucket.until_full_s("a")) == (2, 10)
    clock.now += 4
    assert taken(bucket) == 2
    clock.now += 3600
    assert taken(bucket) == 5


def test_a_flood_of_keys_takes_bounded_room_and_clears_no_offender(clock):
    bucket = Buckets(60, 3, most=100)
    taken(bucket)
    for key in range(1000):
        bucket.take(key)
        assert len(bucket) <= 100
    assert not bucket.take("a")


def test_an_ipv6_source_is_its_64_bit_prefix():
    assert source_of("2001:db8::1") == source_of("2001:db8::ffff:1:2:3") == "2001:db8::/64"
    assert source_of("2001:db8:0:1::1") != source_of("2001:db8::1")
    assert source_of("fe80::1%lo") == "fe80::/64"
    assert source_of("192.0.2.1") != source_of("192.0.2.2")
