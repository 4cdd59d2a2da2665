"""Races that the long run has found, each brought about on purpose."""

from tests.chaos.faults import stage
from tests.chaos.history import History

from reprise.core.hss.provisioning import Provisioning
from reprise.runtime.clock import now
from reprise.runtime.datadir import DataDir
from reprise.runtime.log import Log
from reprise_contracts.bus.provisioning import Provision
from reprise_contracts.sealing import Seal
from reprise_contracts.subscriber import Credentials, Edit


async def test_an_addition_that_is_overtaken_by_its_own_repeat_is_not_refused(tmp_path):
    edits = [Edit({"number": "+447700900001", "password": "correct horse"})]

    class OvertakenLog(Log):
        """A running HSS gets the same command just after each read that finds nobody."""

        async def load(self, aggregate, key):
            loaded = await super().load(aggregate, key)
            if not loaded.version:
                await faults.operator.ask_hss(Provision(edits))
            return loaded

    async with stage(tmp_path, History(), small=True) as faults:
        vault = Seal(DataDir(faults.network.data).master_key(), "credentials", Credentials)
        log = OvertakenLog(faults.operator.log.streams)
        slow = Provisioning(log, vault, lambda *_: None, faults.network.settings.log.history)
        done = await slow.provision(Provision(edits, deadline=now() + 60_000))
    assert (done.faults, done.unchanged) == ([], 1)
