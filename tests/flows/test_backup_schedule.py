"""Backups on a schedule, of a real log. The time is the test's."""

import asyncio
import signal
import sys

import pytest
from msgspec.structs import replace

from reprise.ops.backup import schedule as scheduling
from reprise.ops.backup.archive import Archive
from reprise.ops.backup.restore import Survey
from reprise.ops.backup.schedule import Schedule, Shelf
from reprise.ops.config.review import review
from reprise.ops.datadir import DataDir
from reprise.ops.operator import connect
from reprise.runtime.base.clock import now
from reprise.runtime.settings import Backup

HOUR = 3_600_000
ANOTHER_CONSOLE = """
import asyncio, os, resource, signal, sys
from pathlib import Path
from reprise.ops.backup import schedule
from reprise.ops.datadir import DataDir
from reprise.ops.operator import connect

async def main(data, folder, domain):
    async with connect(DataDir(Path(data)).bus(), 30) as operator:
        {mishap}
        await schedule.Shelf(Path(folder), domain).take_if_due(operator.log.streams, 1, 1)

asyncio.run(main(*sys.argv[1:]))
"""


class Rig:
    def __init__(self, network, streams, folder):
        self.streams, self.shelf = streams, Shelf(folder, network.domain)
        self.settings = replace(
            network.settings, backup=Backup(folder=str(folder), every_hours=1, keep=2)
        )
        self.elapsed = 0

    def start(self):
        """A console that has been up for a minute."""
        made = Schedule(self.streams, lambda: self.settings)
        self.elapsed += 60_000
        return made

    def old(self, *hours):
        paths = [self.shelf.path(now() - each * HOUR) for each in hours]
        for path in paths:
            path.write_text("an earlier backup")
        return paths

    def files(self):
        return {path for path in self.shelf.folder.rglob("*") if path.name != ".lock"}


@pytest.fixture(scope="module")
async def network(start_network):
    return await start_network()


@pytest.fixture
async def rig(network, tmp_path, monkeypatch):
    async with connect(DataDir(network.data).bus()) as operator:
        made = Rig(network, operator.log.streams, tmp_path)
        monkeypatch.setattr(scheduling, "steady", lambda: made.elapsed)
        yield made


async def test_only_its_own_oldest_go_and_a_restart_takes_no_extra_one(rig, tmp_path):
    newer, *_, ahead = rig.old(3, 4, 5, -1000)
    others = {tmp_path / "monday.backup", Shelf(tmp_path, "other.example").path(HOUR)}
    for path in others:
        path.touch()
    schedule = Schedule(rig.streams, lambda: rig.settings)
    await schedule.attend()
    assert (schedule.state().kept, schedule.state().overdue) == (3, True)

    rig.elapsed += 60_000
    await schedule.attend()
    (new,) = rig.files() - {newer, ahead, *others}
    assert {newer, ahead, *others} < rig.files()
    taken_at = Survey(Archive(new)).archive.header.taken_at
    assert schedule.counters()["backup_last_good_timestamp_seconds"] == taken_at // 1000

    written = new.stat().st_ino
    await (successor := rig.start()).attend()
    assert (len(rig.files()), new.stat().st_ino) == (5, written)
    assert successor.state() == schedule.state()
    assert (schedule.state().kept, schedule.state().overdue) == (2, False)


async def test_of_consoles_that_share_a_folder_one_takes_it(rig):
    turns = [rig.shelf.take_if_due(rig.streams, HOUR, 2) for _ in range(3)]
    assert list(filter(None, await asyncio.gather(*turns))) == [*rig.files()]
    assert await rig.shelf.take_if_due(rig.streams, HOUR, 2) is None


async def test_one_that_cannot_be_read_back_replaces_nothing_and_is_tried_again(rig, monkeypatch):
    async def save_badly(streams, path):
        saved = await save(streams, path)
        path.write_bytes(path.read_bytes()[:-12])
        return saved

    old, schedule, save = rig.old(2, 3), rig.start(), scheduling.save
    monkeypatch.setattr(scheduling, "save", save_badly)
    await schedule.attend()
    assert schedule.state().failure.startswith("it could not be read back")
    monkeypatch.setattr(scheduling, "save", save)
    await schedule.attend()
    assert (rig.files(), schedule.counters()["backup_failing"]) == ({*old}, 1)
    rig.elapsed += 5 * 60_000
    await schedule.attend()
    assert (rig.files() & {*old}, schedule.counters()["backup_failing"]) == ({old[0]}, 0)


async def test_a_folder_that_cannot_be_made_is_named_and_a_reload_mends_it(rig, tmp_path):
    (file := tmp_path / "file").touch()
    good, rig.settings = (
        rig.settings,
        replace(rig.settings, backup=Backup(folder=str(file / "below"))),
    )
    await (schedule := rig.start()).attend()
    assert schedule.state().failure == f"cannot write in {file}/below: Not a directory"
    assert schedule.counters()["backup_last_good_timestamp_seconds"] == 0
    rig.settings = good
    await schedule.attend()
    assert (schedule.state().failure, schedule.state().kept) == ("", 1)
    rig.settings = replace(good, backup=Backup())
    await schedule.attend()
    assert (schedule.state().scheduled, schedule.counters()) == (False, {})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("mishap", "status"),
    [
        ("resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))", 1),
        ("schedule._read_back = lambda _: os.kill(os.getpid(), signal.SIGKILL)", -signal.SIGKILL),
    ],
    ids=["no room", "killed"],
)
async def test_half_a_backup_is_never_called_good(network, rig, mishap, status):
    old, program = rig.old(2), ANOTHER_CONSOLE.format(mishap=mishap)
    arguments = map(str, (network.data, rig.shelf.folder, network.domain))
    process = await asyncio.create_subprocess_exec(
        sys.executable, "-c", program, *arguments, stderr=asyncio.subprocess.PIPE
    )
    _, said = await process.communicate()
    assert (process.returncode, b"File too large" in said) == (status, status == 1)
    assert list(map(rig.shelf.path, rig.shelf.times())) == old
    new = await rig.shelf.take_if_due(rig.streams, HOUR, 2)
    assert rig.files() == {*old, new}


@pytest.mark.parametrize(
    ("lines", "told"),
    [
        ('backup.folder = "b"', "needs the console"),
        ('console.certificate = "c.pem"', "needs the console"),
        ("backup.keep = 3", "has no folder, so no backup is taken"),
        ("backup.keep = 0", "backup.keep"),
        ("backup.every_hours = 0", "backup.every_hours"),
        ('HTTP backup.folder = "network.toml/b"', "network.toml is not a folder"),
        ('HTTP backup.folder = "~/b"', "must be a path in full"),
        ('HTTP console.key = "k.pem"', "of no use without certificate"),
        ('HTTP console.certificate = "c.pem"', "c.pem cannot be read"),
        ('HTTP console.certificate = "network.toml"', "holds no certificate"),
        ('listen.http = "0.0.0.0:8080"', "has no TLS; set console.certificate"),
    ],
)
def test_check_knows_the_consoles_settings(tmp_path, lines, told):
    lines = lines.replace("HTTP ", 'listen.http = "127.0.0.1:8080"\n')
    (config := tmp_path / "network.toml").write_text(f'domain = "ims.example.net"\n{lines}\n')
    found = review(config)
    assert told in "\n".join(found.faults + found.warnings)
