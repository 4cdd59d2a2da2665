"""The audit of a real log whose records have been trimmed, or sealed anew."""

import pytest
from tests.support.nats import nats

from reprise.ops.audit.changes import Field, changes
from reprise.ops.audit.search import Search
from reprise.ops.keys import resealing
from reprise.ops.operator import connect
from reprise.runtime import log as log_module
from reprise.runtime.settings import Log as LogSettings
from reprise_contracts.author import CONSOLE, Author
from reprise_contracts.keyring import KeyRing
from reprise_contracts.log.subscription import SUBSCRIPTIONS, Provisioned
from reprise_contracts.sealing import Seal
from reprise_contracts.subscriber import Subscriber

OLD, NEW = b"o" * 32, b"n" * 32
BOTH, MINUTE = KeyRing([NEW, OLD]), 60_000


@pytest.fixture(scope="module")
async def log(tmp_path_factory):
    async with nats(tmp_path_factory.mktemp("nats")) as access, connect(access) as operator:
        await operator.log.streams.make(LogSettings(history=16), BOTH)
        yield operator.log


@pytest.fixture
def provision(log, monkeypatch):
    async def at_minute(minute, number, max_calls):
        sealed = Seal(OLD, "credentials", str).seal("secret", number)
        changed = ("max_calls",) if max_calls else ()
        event = Provisioned(Subscriber(number=number, max_calls=max_calls), sealed, 1, 1, changed)
        with monkeypatch.context() as patch:
            patch.setattr(log_module, "now", lambda: minute * MINUTE)
            await log.commit(SUBSCRIPTIONS, number, lambda _: [event], by=Author(CONSOLE, "night"))

    return at_minute


async def test_a_page_is_in_the_order_of_time_after_a_change_of_keys(log, provision, monkeypatch):
    for minute, number, max_calls in (1, "101", 0), (2, "102", 0), (3, "101", 5), (4, "102", 6):
        await provision(minute, number, max_calls)
    before, _ = await changes(log, Search("10"), "", 0, 50)
    assert [each.fields for each in before[:2]] == [[Field("max_calls", 0, n)] for n in (6, 5)]
    monkeypatch.setattr(resealing, "_REPLAYS_END_S", 0)
    assert await resealing.Resealer(log, BOTH).run()
    assert await changes(log, Search("10"), "", 0, 50) == (before, None)
    assert await changes(log, Search("10", since=3 * MINUTE), "", 0, 50) == (before[:2], None)


async def test_the_oldest_change_that_is_kept_has_no_old_value(log, provision):
    for n in range(20):
        await provision(10 + n, "201", n)
    rows, _ = await changes(log, Search("201"), "night", 0, 50)
    assert len(rows) == 16 and {each.what for each in rows} == {"changed"}
    assert [each.fields for each in rows[-2:]] == [
        [Field("max_calls", 4, 5)],
        [Field("max_calls", now=4)],
    ]
