"""Races that the long run has found, each brought about on purpose."""

import pytest
from tests.chaos.faults import stage
from tests.chaos.history import History
from tests.chaos.workload import Workload

from reprise.core.hss.provisioning import Provisioning
from reprise.ims.directory import find_for_call
from reprise.ims.filters import FilterSets
from reprise.ops.datadir import DataDir
from reprise.runtime.base.clock import now
from reprise.runtime.base.errors import UnavailableError
from reprise.runtime.log import Log
from reprise.runtime.log.streams import THE_LOG, Streams
from reprise_contracts.bus.provisioning import Provision
from reprise_contracts.sealing import Seal
from reprise_contracts.subscriber import Credentials, Edit


@pytest.fixture(scope="module")
async def faults(tmp_path_factory):
    async with stage(tmp_path_factory.mktemp("races"), History(), small=True) as made:
        yield made


def provisioning(faults, log):
    vault = Seal(DataDir(faults.network.data).master_key(), "credentials", Credentials)
    settings = faults.network.settings
    return Provisioning(log, vault, FilterSets(settings), lambda *_: None, settings.log.history)


async def test_an_addition_that_is_overtaken_by_its_own_repeat_is_not_refused(faults):
    edits = [Edit({"number": "+447700900901", "password": "correct horse"})]

    class OvertakenLog(Log):
        """A running HSS gets the same command just after each read that finds nobody."""

        async def load(self, aggregate, key, **options):
            loaded = await super().load(aggregate, key, **options)
            if not loaded.version:
                await faults.operator.ask_hss(Provision(edits))
            return loaded

    slow = provisioning(faults, OvertakenLog(faults.operator.log.streams))
    done = await slow.provision(Provision(edits, deadline=now() + 60_000))
    assert (done.faults, done.unchanged) == ([], 1)


async def test_a_replica_may_let_a_call_through_but_refuses_and_confirms_nothing(faults):
    class Leaderless(Streams):
        """Direct gets still work, as during an election."""

        async def _call(self, *_):
            raise UnavailableError(THE_LOG)

    log = Log(Leaderless(faults.operator.bus))
    async with Workload(faults.network.settings, faults.operator, History(), 1, users=2) as load:
        registered, idle = load.users
        await load.register(idle, "deregister")

    assert (await find_for_call(log, registered.number)).in_force(now())
    for number in (idle.number, "+447700900999"):
        with pytest.raises(UnavailableError):
            await find_for_call(log, number)
    unchanged = Provision([Edit(idle.fields)], deadline=now() + 60_000)
    with pytest.raises(UnavailableError):
        await provisioning(faults, log).provision(unchanged)
