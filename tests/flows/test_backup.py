"""`reprise backup` and `reprise restore`."""

import asyncio
import gzip
import hashlib
import json
import shutil
from pathlib import Path
from types import SimpleNamespace

import pytest
from tests.support.ims import Ims, account, call
from tests.support.nats import KEY, SETTINGS, nats
from tests.support.records import log_of, records, unpacked

from reprise.cli.backup import restore
from reprise.cli.options import Target
from reprise.cli.scratch import ScratchNetwork, run_command
from reprise.ops.backup.archive import Archive, save
from reprise.ops.datadir import DataDir
from reprise.ops.operator import connect
from reprise.runtime.base.clock import now
from reprise.runtime.base.errors import OperatorError
from reprise.runtime.log import Append, Loaded
from reprise.runtime.log.streams import Streams
from reprise.runtime.settings import Log as LogSettings
from reprise_contracts.bus import subjects
from reprise_contracts.bus.cx import Mar
from reprise_contracts.log.aka import CHALLENGES, SIMS, Advanced, Issued
from reprise_contracts.log.registration import REGISTRATIONS, Registered
from reprise_contracts.milenage import open_challenge

FIRST_FORMAT = Path(__file__).with_name("backup-v1.jsonl")  # never to be changed


def done(result):
    assert result.returncode == 0, result.stderr
    return result.stdout


def refused(result):
    assert (result.returncode, result.stdout) == (1, "")
    (line,) = result.stderr.splitlines()
    return line


def url_of(access):
    return access.urls[0].replace("//", f"//{access.user}:{access.password}@")


@pytest.fixture(scope="module")
async def original(start_network, tmp_path_factory):
    """A running network, and a backup that was taken while a phone refreshed without pause."""
    network = await start_network({"log": {"history": 16}})
    file = tmp_path_factory.mktemp("backup") / "monday"
    async with Ims(network) as ims:
        alice, bob = await ims.registered("alice", await ims.subscriber("bob", sim=True))
        for _ in range(20):
            await alice.register()
        taking = asyncio.create_task(network.cli("backup", file))
        while not taking.done():
            await alice.register()
        key, said = network.data / "master.key", done(await taking)
        yield SimpleNamespace(ims=ims, file=file, key=key, said=said, alice=alice, bob=bob)


def successor(original, folder, **settings):
    """A network to which the phones of the original, once that has stopped, can turn."""
    host, port = original.ims.network.sip
    return ScratchNetwork(folder, {"listen": {"sip": f"{host}:{port}"}, **settings})


async def test_a_backup_is_private_and_says_that_it_lacks_the_key(original):
    assert "does not hold the master key" in original.said and str(original.key) in original.said
    assert original.file.stat().st_mode & 0o777 == 0o600
    assert [path.name for path in original.file.parent.iterdir()] == ["monday"]
    secrets = (original.key.read_text().strip(), original.alice.account.password)
    assert not any(secret.encode() in unpacked(original.file) for secret in secrets)


def resealed(lines):
    end = json.loads(lines[-1]) | {"sha256": hashlib.sha256(b"".join(lines[:-1])).hexdigest()}
    return gzip.compress(b"".join(lines[:-1]) + json.dumps(end).encode() + b"\n")


def edited(old, new, pack=resealed):
    return lambda raw: pack(gzip.decompress(raw).replace(old, new, 1).splitlines(keepends=True))


def packed(lines):
    return gzip.compress(b"".join(lines))


FAULTS = {
    "empty": (lambda raw: b"", "not a Reprise backup"),
    "foreign": (lambda raw: b"number,password\n", "not a Reprise backup"),
    "halved": (lambda raw: raw[: len(raw) // 2], "damaged"),
    "last byte lost": (lambda raw: raw[:-1], "cut short"),
    "bit flipped": (lambda raw: raw[:900] + bytes([raw[900] ^ 1]) + raw[901:], "damaged"),
    "no last line": (lambda raw: packed(gzip.decompress(raw).splitlines(True)[:-1]), "cut short"),
    "two in one": (lambda raw: raw + raw, "damaged"),
    "edited": (edited(b"alice", b"alica", packed), "checksum"),
    "newer format": (edited(b'"version":2', b'"version":3'), "newer Reprise"),
    "newer log": (edited(b'"log_format":1', b'"log_format":2'), "newer Reprise"),
    "newer event": (edited(b"provisioned.v1", b"provisioned.v99"), "newer Reprise"),
    "newer kind": (edited(b'"kind":"sim"', b'"kind":"unheard-of"'), "newer Reprise"),
    "from the future": (edited(b'"taken_at":1', b'"taken_at":9'), "set the clock"),
}


@pytest.mark.parametrize("fault", FAULTS)
async def test_a_faulty_backup_is_refused_before_anything_changes(original, tmp_path, fault):
    spoil, cause = FAULTS[fault]
    (tmp_path / "file").write_bytes(spoil(original.file.read_bytes()))
    with pytest.raises(OperatorError, match=cause):
        await restore(tmp_path / "file", target=Target(data=tmp_path / "d"), key_file=original.key)
    assert not (tmp_path / "d").exists()


async def test_a_restore_asks_for_the_key_and_refuses_another(original, tmp_path):
    (tmp_path / "key").write_text("ab" * 32)
    command = ("restore", original.file, "--data", tmp_path / "data")
    assert "--key-file" in refused(await run_command(*command))
    assert "another master key" in refused(
        await run_command(*command, "--key-file", tmp_path / "key")
    )
    assert not (tmp_path / "data").exists()


async def test_a_running_network_is_not_restored_over(original):
    network = original.ims.network
    assert "stop it" in refused(await network.cli("restore", original.file, "--replace"))
    bus = ("--nats", url_of(DataDir(network.data).bus()), "--key-file", original.key)
    assert "hss" in refused(await run_command("restore", original.file, "--replace", *bus))
    await call(original.alice, original.bob)


async def test_a_backup_overwrites_no_other_kind_of_file(original):
    assert "not a backup" in refused(await original.ims.network.cli("backup", original.key))


async def challenge(network, owner):
    """The sequence number of a new AKA challenge."""
    async with connect(DataDir(network.data).bus()) as operator:
        vector = (await operator.ask_hss(Mar(owner.number, owner.imsi, "test"))).vector
    sim = owner.credentials()
    return open_challenge(sim.k, sim.opc, vector.rand, vector.autn).sqn


@pytest.mark.slow
async def test_restores_keep_phones_registered_and_never_repeat_a_sequence_number(
    original, tmp_path
):
    alice, bob, newcomer = original.alice, original.bob, account("newcomer", sim=True)
    used = {bob.number: [], newcomer.number: []}

    async def use_sims(network):
        await Ims(network).provision(newcomer)
        for owner in (bob.account, newcomer) * 5:
            used[owner.number].append(await challenge(network, owner))

    await use_sims(original.ims.network)
    await original.ims.network.stop()

    for attempt, replicas in enumerate((1, 3)):
        network = successor(
            original, tmp_path / str(attempt), log={"replicas": replicas, "history": 20}
        )
        (config := tmp_path / "config").write_text(f"domain = 'x.net'\nlog.replicas = {replicas}")
        options = ("--key-file", original.key, "--config", config)
        done(await network.cli("restore", original.file, *options))
        async with network:
            await call(alice, bob)
            await call(bob, alice)
            assert newcomer.number not in done(await network.cli("subscribers", "list"))
            await use_sims(network)
            await alice.register()
            await bob.register()
            if replicas == 3:
                done(await network.cli("backup", tmp_path / "again"))
                assert newcomer.number.encode() in unpacked(tmp_path / "again")
    for numbers in used.values():
        assert len(numbers) == 15 and numbers == sorted(set(numbers))


async def test_a_stopped_folder_is_read_backed_up_and_replaced_only_when_asked(tmp_path):
    file, old, new = tmp_path / "file", account("old", sim=True), account("new")
    async with ScratchNetwork(tmp_path / "ims") as network:
        await Ims(network).provision(old)
    assert (await network.cli("backup", file, "--json")).json()["records"] == 3
    assert old.number in done(await network.cli("log", old.imsi))
    assert "the journal has no" in refused(await network.cli("trace", old.number))
    async with network, log_of(network) as log:
        await Ims(network).provision(new)
        await log.commit(SIMS, old.imsi, lambda _: [Advanced(2**46, resynchronised=True)])

    assert "--replace" in refused(await network.cli("restore", file))
    kept = (await network.cli("restore", file, "--replace", "--json")).json()["replaced_log"]
    assert new.number.encode() in unpacked(Path(kept))
    async with network:
        listed = (await network.cli("subscribers", "list", "--json")).json()
        assert [each["number"] for each in listed] == [old.number]
        assert await challenge(network, old) == 2**46 + 32


@pytest.fixture
async def outside(tmp_path):
    """A NATS server with a log and no services, and the arguments to restore into it."""
    (tmp_path / "key").write_text(KEY.hex())
    async with nats(tmp_path / "server") as access, connect(access) as operator:
        await operator.log.streams.prepare(LogSettings(history=16), KEY)
        options = {"target": Target(nats=url_of(access)), "key_file": tmp_path / "key"}
        yield operator.log, options


async def register(log, key, times, expires_at=2**42):
    for serial in range(times):
        event = Registered(f"scscf-{serial}", 1, "", expires_at)
        await log.commit(REGISTRATIONS, key, lambda _: [event])  # noqa: B023


async def add_sims(log, count):
    appends = [Append(SIMS, str(n), Loaded(SIMS.initial), [Advanced(32)]) for n in range(count)]
    for at in range(0, count, 1000):
        await log.append_all(appends[at : at + 1000])


async def test_records_that_are_trimmed_while_a_backup_reads_lose_no_state(
    outside, tmp_path, monkeypatch
):
    log, options = outside
    await register(log, "read early", 3)
    await add_sims(log, 1200)
    await register(log, "read late", 3)
    page = Streams.page

    async def page_and_trim(streams, pattern, after):
        found = await page(streams, pattern, after)
        if not after:
            await asyncio.gather(register(log, "read early", 20), register(log, "read late", 20))
        return found

    with monkeypatch.context() as patch:
        patch.setattr(Streams, "page", page_and_trim)
        await save(log.streams, tmp_path / "file")
    before = [await log.load(REGISTRATIONS, key) for key in ("read early", "read late")]
    await restore(tmp_path / "file", replace=True, **options)

    after = [await log.load(REGISTRATIONS, key) for key in ("read early", "read late")]
    assert [each.state for each in after] == [each.state for each in before]
    assert after[0].state.epoch == 23 and after[0].unsnapped > 1  # so links were followed
    assert (await log.streams.info())["state"]["first_seq"] > max(e.version for e in before)
    assert len(await records(log, subjects.every(SIMS.kind))) == 1200


async def test_a_journal_from_under_another_key_does_not_outlast_a_restore(outside, tmp_path):
    log, options = outside
    await log.streams.prepare_journal(SETTINGS, bytes(byte ^ 1 for byte in KEY))
    await log.streams.append(subjects.journal("edge"), b"old", {})
    await save(log.streams, tmp_path / "file")
    await restore(tmp_path / "file", replace=True, **options)
    await log.streams.prepare_journal(SETTINGS, KEY)
    assert (await log.streams.info(subjects.JOURNAL_STREAM))["state"]["messages"] == 0


async def test_a_restore_sets_lifetimes_and_wake_ups_again(outside, tmp_path):
    log, options = outside
    await register(log, "due", 2, expires_at=1)
    for nonce, until in (("gone", 1), ("open", now() + 600_000)):
        await log.commit(CHALLENGES, nonce, lambda _: [Issued("sealed", until)])  # noqa: B023
    await save(log.streams, tmp_path / "file")
    await restore(tmp_path / "file", replace=True, **options)

    kept = await records(log, subjects.every(CHALLENGES.kind))
    assert [record.key for _, record in kept] == ["open"]
    jetstream = log.streams._bus.client.jetstream()
    stored = await jetstream.get_last_msg(
        subjects.LOG_STREAM, subjects.aggregate("challenge", "open")
    )
    assert 500 < int(stored.headers["Nats-TTL"].removesuffix("s")) <= 601
    wakes = await jetstream.pull_subscribe(subjects.wake_due(REGISTRATIONS.kind), "test")
    assert [wake.data for wake in await wakes.fetch(timeout=10)] == [b"due"]


async def test_an_interrupted_restore_loses_nothing_and_lets_nothing_start(
    outside, tmp_path, monkeypatch
):
    log, options = outside
    await add_sims(log, 1200)
    await save(log.streams, tmp_path / "file")
    await log.commit(SIMS, "later", lambda _: [Advanced(2**46)])
    append_all = Streams.append_all

    async def append_and_die(streams, batch):
        await append_all(streams, batch)
        raise InterruptedError

    with monkeypatch.context() as patch, pytest.raises(InterruptedError):
        patch.setattr(Streams, "append_all", append_and_die)
        await restore(tmp_path / "file", replace=True, **options)

    (copy,) = tmp_path.glob("replaced-*")
    assert sum(1 for _ in Archive(copy).entries()) == 1201
    with pytest.raises(OperatorError, match="has not finished"):
        await log.streams.prepare(SETTINGS.log, KEY)
    backup = await run_command("backup", tmp_path / "half", "--nats", options["target"].nats)
    assert "has not finished" in refused(backup)

    await restore(tmp_path / "file", **options)
    await log.streams.prepare(SETTINGS.log, KEY)
    assert len(await records(log, subjects.every(SIMS.kind))) == 1201
    assert (await log.load(SIMS, "later")).state.sqn == 2**46


async def test_the_first_backup_format_is_read_for_ever(tmp_path):
    (file := tmp_path / "file").write_bytes(gzip.compress(FIRST_FORMAT.read_bytes()))
    network = ScratchNetwork(tmp_path)
    DataDir(network.data).create()  # with a key of its own, as after a first `up`
    shutil.copy(network.data / "master.key", tmp_path / "own")
    (tmp_path / "key").write_text(KEY.hex())

    told = (await network.cli("restore", file, "--key-file", tmp_path / "key", "--json")).json()
    assert Path(told["replaced_key"]).read_text() == (tmp_path / "own").read_text()
    async with network:
        exported = done(await network.cli("subscribers", "export", "--secrets"))
    assert "alice-secret" in exported and "001010000000002" in exported
