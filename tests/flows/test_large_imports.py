"""Files of more rows than the HSS takes at once."""

import pytest

from reprise.cli.scratch import ScratchNetwork
from reprise.ops.datadir import DataDir
from reprise.ops.operator import connect
from reprise.ops.sheet.edits import BATCH
from reprise.runtime.log.streams import PAGE
from reprise_contracts.bus import subjects
from reprise_contracts.log.subscription import SUBSCRIPTIONS

STORED = "number,user,password\n2000,taken,old\n2001,kept,old\n"


@pytest.fixture(scope="module")
async def network(tmp_path_factory):
    async with ScratchNetwork(tmp_path_factory.mktemp("imports"), {}, STORED) as running:
        yield running


async def test_stored_names_among_many_new_ones_are_changed_or_refused_as_ever(network):
    async def import_with(last_row):
        rows = "".join(f"{3000 + n},user{n},secret{n}\n" for n in range(BATCH + 10))
        (file := network.folder / "many.csv").write_text(f"number,user,password\n{rows}{last_row}")
        return await network.cli("subscribers", "import", file, "--json")

    refused = await import_with("2002,taken,new")
    assert f"line {BATCH + 12}: taken belongs to the subscriber 2000" in refused.stderr
    assert len((await network.cli("subscribers", "list", "--json")).json()) == 2

    done = await import_with("2001,kept,new")
    assert done.json() == {"added": BATCH + 10, "changed": 1, "unchanged": 0}
    again = await import_with("2001,kept,new")
    assert again.json() == {"added": 0, "changed": 0, "unchanged": BATCH + 11}


@pytest.mark.parametrize("from_leader", [False, True])
async def test_the_log_tells_unused_subjects_from_those_with_a_record(network, from_leader):
    names = ["nobody", "taken", "2000", "9999"]
    nobody, *_, unknown = wanted = [subjects.aggregate(SUBSCRIPTIONS.kind, n) for n in names]
    async with connect(DataDir(network.data).bus()) as operator:
        operator.log.streams.replicated = from_leader
        assert await operator.log.streams.unused(wanted) == {nobody, unknown}


async def test_pages_are_full_and_miss_nothing_however_other_kinds_lie_between(tmp_path):
    kinds = [SUBSCRIPTIONS.kind, "other"] * 700 + ["other"] * 1200 + [SUBSCRIPTIONS.kind] * 600
    written = [subjects.aggregate(kind, str(n)) for n, kind in enumerate(kinds)]
    async with ScratchNetwork(tmp_path) as empty, connect(DataDir(empty.data).bus()) as operator:
        streams = operator.log.streams
        for at in range(0, len(written), 800):
            await streams.append_all([(each, b"{}", {}) for each in written[at : at + 800]])
        for pattern in (subjects.every(SUBSCRIPTIONS.kind), f"{subjects.LOG}.>"):
            wanted, after = [each for each in written if each.startswith(pattern[:-1])], 0
            for at in range(0, len(wanted), PAGE):
                page = await streams.page(pattern, after)
                assert [stored.subject for stored in page] == wanted[at : at + PAGE]
                after = page[-1].sequence
            assert await streams.page(pattern, after) == []
