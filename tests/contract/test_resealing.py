"""Sealing a real log anew: every kind of stored secret, and what else its records say."""

import pytest
from tests.support.nats import nats

from reprise.ops.audit.changes import changes
from reprise.ops.audit.search import Search
from reprise.ops.keys import resealing
from reprise.ops.keys.marks import Marks
from reprise.ops.keys.resealing import Resealer
from reprise.ops.operator import connect
from reprise.runtime.base.clock import now
from reprise.runtime.log import Append, decode
from reprise.runtime.settings import Log as LogSettings
from reprise_contracts.author import COMMAND, Author
from reprise_contracts.bus import subjects
from reprise_contracts.keyring import KeyRing
from reprise_contracts.log import mailing, parts, texts
from reprise_contracts.log.mailbox import RECORDINGS, Recorded
from reprise_contracts.log.subscription import SUBSCRIPTIONS, Provisioned, Removed
from reprise_contracts.sealing import Seal
from reprise_contracts.subscriber import Subscriber

OLD, NEW = b"o" * 32, b"n" * 32
BOTH, SETTINGS = KeyRing([NEW, OLD]), LogSettings(history=16)


def sealed(key, purpose, context=""):
    return Seal(key, purpose, str).seal("secret", context)


def provisioned(key, name, generation=1, purpose="credentials"):
    return Provisioned(Subscriber(user=name), sealed(key, purpose, name), generation)


@pytest.fixture(scope="module")
async def log(tmp_path_factory):
    async with nats(tmp_path_factory.mktemp("nats")) as access, connect(access) as operator:
        await operator.log.streams.make(SETTINGS, BOTH)
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(resealing, "_REPLAYS_END_S", 0)
            yield operator.log


async def add(log, aggregate, key, *events, by=None):
    await log.append(Append(aggregate, key, await log.load(aggregate, key), events, by))


async def history(log, aggregate, key):
    subject = subjects.aggregate(aggregate.kind, key)
    return [decode(aggregate, each) async for each in log.read(subject)]


def stored_with(key, later):
    text = texts.Text("t1", "alice", sealed(key, "text", "t1"), 1, later)
    attempt = texts.Attempt(1, ("t1",), sealed(key, "text attempt"))
    letter = mailing.Letter("m1", sealed=sealed(key, "mailing", "m1"), kept_until=later)
    came = [parts.PartCame("p", n, 3, sealed(key, "smpp part"), later) for n in (1, 3)]
    return [
        (SUBSCRIPTIONS, "theirs", [provisioned(key, "theirs", purpose="outside identities")]),
        (RECORDINGS, "v 0", [Recorded(sealed(key, "voice message", "v 0"), later)]),
        (texts.TEXTS, "bob", [texts.Queued(text), texts.Sent(attempt, later)]),
        (mailing.MAILINGS, "m1", [mailing.Accepted(letter)]),
        (parts.PARTS, "p", came),
    ]


async def test_each_kind_is_as_if_the_new_key_had_sealed_it(log):
    later = now() + 600_000
    for aggregate, key, events in stored_with(OLD, later):
        for event in events:
            await add(log, aggregate, key, event)
    ends = [(await log.load(*each[:2])).kept_until for each in stored_with(OLD, later)]
    assert await Resealer(log, BOTH).run() == 5
    for (aggregate, key, events), end in zip(stored_with(NEW, later), ends, strict=True):
        loaded = await log.load(aggregate, key)
        assert (loaded.state, loaded.kept_until) == (
            aggregate.apply(aggregate.initial, events),
            end,
        )
        assert [each.events for each in await history(log, aggregate, key)] == [[e] for e in events]
    assert await Resealer(log, BOTH).run() == 0


async def test_a_history_keeps_its_times_and_authors_and_none_is_trimmed_by_the_server(log):
    for n in range(12):
        await add(log, SUBSCRIPTIONS, "al", provisioned(OLD, "al", n), by=Author(COMMAND, f"{n}"))
    before, marks = await history(log, SUBSCRIPTIONS, "al"), await Marks.read(log.streams)
    await marks.make_room(for_copies=True)
    await log.streams.make(SETTINGS, BOTH)  # as a service does that starts meanwhile
    assert await Resealer(log, BOTH)._copy(subjects.aggregate("subscription", "al"))
    assert len(await history(log, SUBSCRIPTIONS, "al")) == 24  # as a kill would leave it
    await add(log, SUBSCRIPTIONS, "al", provisioned(NEW, "al", 12))

    await Resealer(log, BOTH).run()
    await marks.make_room(for_copies=False)
    after = await history(log, SUBSCRIPTIONS, "al")
    assert [(each.at, each.by) for each in after[:12]] == [(each.at, each.by) for each in before]
    assert [each.events for each in after] == [[provisioned(NEW, "al", n)] for n in range(13)]
    assert (await log.streams.info())["config"]["max_msgs_per_subject"] == 16


async def test_a_change_that_comes_between_the_reading_and_the_copy_stands(log, monkeypatch):
    await add(log, SUBSCRIPTIONS, "raced", provisioned(OLD, "raced"))
    append_all = log.streams.append_all

    async def overtaken(records):
        monkeypatch.undo()
        await add(log, SUBSCRIPTIONS, "raced", provisioned(NEW, "raced", 2))
        return await append_all(records)

    monkeypatch.setattr(log.streams, "append_all", overtaken)
    await Resealer(log, BOTH).run()
    found = [each.events for each in await history(log, SUBSCRIPTIONS, "raced")]
    assert found == [[provisioned(NEW, "raced", n)] for n in (1, 2)]


async def test_a_removed_subscriber_is_not_brought_back(log):
    await add(log, SUBSCRIPTIONS, "gone", provisioned(OLD, "gone"))
    await add(log, SUBSCRIPTIONS, "gone", removed := Removed(now()))
    await Resealer(log, BOTH).run()
    assert [each.events for each in await history(log, SUBSCRIPTIONS, "gone")] == [[removed]]


async def test_the_audit_has_the_same_rows_afterwards(log):
    async def name(who, as_):
        event = Provisioned(Subscriber(user=who, name=as_), sealed(OLD, "credentials", who), 1)
        await add(log, SUBSCRIPTIONS, who, event, by=Author(COMMAND, "auditor"))

    async def rows(since):
        return sorted(map(repr, (await changes(log, Search(since=since), "auditor", 0, 50))[0]))

    await name("early", "A")
    await name("early", "B")
    since = now() + 1
    while now() < since:
        pass
    await name("late", "C")
    await name("early", "D")
    before = await rows(0), await rows(since)
    assert [*map(len, before)] == [4, 2] and "was='B', now='D'" in str(before[1])
    await Resealer(log, BOTH).run()
    assert (await rows(0), await rows(since)) == before
