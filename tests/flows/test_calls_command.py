"""`reprise calls`, and call records in a backup."""

import asyncio
import csv
import json
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
from tests.support.call_history import made_up, store
from tests.support.ims import connect, fresh_number

from reprise.cli.calls import calls
from reprise.cli.options import Target, UsageError
from reprise.cli.scratch import ScratchNetwork, run_command
from reprise.cli.subscribers import erase
from reprise.ops.sheet.cells import kept_as_text
from reprise.runtime.base.clock import now
from reprise_contracts.time import iso

HOUR, DAY = 3_600_000, 86_400_000
AWKWARD = ["=1+1", "@SUM(1)", "-2+3", "+447700900001", "007", "1e5", "1-2", "001010000000001"]
AWKWARD += ["447700900001", "a;=1+1", 'a",=1+1', "'quoted", "2000", "bob"]


@pytest.fixture
def listed(ims, capsysbinary):
    async def run(*arguments, **options):
        capsysbinary.readouterr()
        await calls(*arguments, target=Target(data=ims.network.data), **options)
        return capsysbinary.readouterr().out.decode()

    return run


@pytest.fixture
async def past(ims):
    """More than one page of calls, by a caller that no other test has."""
    made = SimpleNamespace(number=fresh_number(), at=now() - 2 * DAY)
    await store(ims.network, made_up(600, made.at, 10_000, caller=made.number))
    return made


async def test_records_come_oldest_first_in_each_form(listed, past):
    rows = json.loads(await listed(f"0{past.number[3:]}", json=True))
    assert [row["started_at"] for row in rows] == [iso(past.at + 10_000 * n) for n in range(600)]
    first = {"from": past.number, "to": "02079460000", "seconds": 61.5, "peer": "carrier"}
    assert first.items() <= rows[0].items()

    cells = list(csv.DictReader((await listed(past.number, csv=True)).splitlines()))
    assert [*cells[0]] == [*rows[0]] and len(cells) == 600
    assert (cells[0]["from"], cells[0]["to"]) == (f"'{past.number}", "'02079460000")

    span = {"since": rows[1]["started_at"], "until": rows[3]["started_at"]}
    _, *lines = (await listed(past.number, **span)).splitlines()
    assert [line.split()[-1] for line in lines] == [row["call_id"] for row in rows[1:3]]
    assert lines[0].split()[1:6] == [past.number, "02079460001", "61", "200", "caller_hung_up"]
    assert json.loads(await listed(past.number, since="1h", json=True)) == []


@pytest.mark.slow
@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
async def test_an_export_to_a_full_disk_fails_and_says_why(ims, past):
    command = [sys.executable, "-m", "reprise", "calls", "--csv", "--data", ims.network.data]
    with Path("/dev/full").open("wb") as full:
        done = await asyncio.to_thread(subprocess.run, command, stdout=full, stderr=subprocess.PIPE)
    said = b"reprise: could not write everything: No space left on device\n"
    assert (done.returncode, done.stderr) == (1, said)


async def test_erasing_a_subscriber_leaves_its_records_without_its_names(ims, listed):
    alice, other = await ims.subscriber("alice"), fresh_number()
    await store(ims.network, made_up(2, now() - 4 * DAY, HOUR, caller=alice.user, callee=other))
    await erase(alice.number, target=Target(data=ims.network.data))
    assert [row["from"] for row in json.loads(await listed(other, json=True))] == ["(erased)"] * 2


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"since": "soon"}, "cannot read the time"),
        ({"since": "1h", "until": "2h"}, "later than --from"),
        ({"csv": True, "json": True}, "not both"),
        ({"live": True, "since": "1h"}, "no --from"),
        ({"end": "x", "live": True}, "no filter"),
    ],
)
async def test_wrong_use_is_named(options, cause):
    with pytest.raises(UsageError, match=cause):
        await calls(**options)


async def test_a_live_call_is_listed_and_ended(ims, listed):
    alice, bob = await ims.registered("alice", "bob")
    outgoing, _ = await connect(alice, bob)
    [row] = json.loads(await listed(alice.account.user, live=True, json=True))
    assert (row["call_id"], row["to"], row["ended_at"]) == (
        outgoing.request.call_id,
        bob.number,
        None,
    )
    assert bob.number in await listed(end=row["call_id"])
    for phone in alice, bob:
        await (await phone.expect("BYE")).reply(200)
    assert await listed(alice.number, live=True) == "no calls\n"


def test_only_what_a_spreadsheet_would_change_gets_an_apostrophe():
    kept = [each for each in AWKWARD if kept_as_text(each) == each]
    assert kept == ["a;=1+1", 'a",=1+1', "2000", "bob"]


@pytest.mark.slow
async def test_libreoffice_shows_each_value_as_it_is(ims, listed, tool, tmp_path):
    program, number, at = tool("soffice"), fresh_number(), now() - 3 * DAY
    for n, text in enumerate(AWKWARD):
        await store(ims.network, made_up(1, at + n, 0, caller=number, callee=text))
    (tmp_path / "calls.csv").write_text(await listed(number, csv=True))
    profile = f"-env:UserInstallation={tmp_path.as_uri()}/profile"
    command = [program, profile, "--headless", "--convert-to", "csv", "--outdir", "shown"]
    subprocess.run([*command, "calls.csv"], cwd=tmp_path, check=True, timeout=120)
    shown = csv.DictReader((tmp_path / "shown/calls.csv").read_text().splitlines())
    assert [row["to"].removeprefix("'") for row in shown] == AWKWARD


@pytest.mark.slow
async def test_a_backup_carries_the_records_and_their_limits(tmp_path):
    old = ScratchNetwork(tmp_path / "old", {"records": {"keep_days": 900}})
    async with old:
        await store(old, made_up(700, now() - 700 * DAY - HOUR, DAY))
        before = (await old.cli("calls", "--json")).json()
        assert (await old.cli("backup", tmp_path / "file", "--json")).json()["calls"] == 700
    new = ("--data", tmp_path / "new")
    restore = ("restore", tmp_path / "file", "--key-file", old.data / "master.key", *new)
    assert "and 700 call records" in (await run_command(*restore)).stdout
    assert (await run_command("calls", "--json", *new)).json() == before
    assert (await run_command("calls", before[0]["to"], "--json", *new)).json() == before[:1]

    (config := tmp_path / "n.toml").write_text('domain = "example.net"\n[records]\nkeep_days = 30')
    said = (await run_command(*restore, "--replace", "--config", config)).stdout
    assert "and 29 call records" in said and "671 call records were left out" in said
