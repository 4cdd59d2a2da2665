"""The HSS's side of Cx, with the test as S-CSCFs that are late or have been replaced."""

import asyncio

import pytest
from tests.support.ims import fresh_number
from tests.support.nats import hosted

from reprise.core.hss.service import Hss
from reprise.runtime.base.clock import now
from reprise_contracts.bus.cx import Assignment, Lir, Result, Sar
from reprise_contracts.bus.provisioning import Provision
from reprise_contracts.subscriber import Edit

WRITES = [Assignment.REGISTRATION, Assignment.USER_DEREGISTRATION]


class Cx:
    def __init__(self, runtime):
        self.runtime, self.user = runtime, fresh_number()

    async def ask(self, question):
        return await self.runtime.ask("the HSS", question)

    async def locate(self):
        return await self.ask(Lir(self.user))

    async def sar(self, scscf, assignment, backup="", takes_over=None):
        """Made from the user's data as it is now."""
        version = (await self.locate()).version
        return Sar(self.user, scscf, assignment, takes_over, version, backup, now() + 600_000)

    async def stored(self):
        saa = await self.ask(Sar(self.user, "anyone", Assignment.NO_ASSIGNMENT))
        return (await self.locate()).scscf, saa.backup


@pytest.fixture(scope="module")
async def runtime(access):
    async with hosted(access, Hss) as made:
        yield made


@pytest.fixture
async def cx(runtime):
    """With a user who is registered at scscf-a."""
    cx = Cx(runtime)
    await cx.ask(Provision([Edit({"number": cx.user, "password": "secret"})]))
    await cx.ask(await cx.sar("scscf-a", Assignment.REGISTRATION, "first"))
    assert await cx.stored() == ("scscf-a", "first")
    return cx


async def test_an_scscf_that_takes_its_user_for_unregistered_gets_the_error_and_the_data(cx):
    before = await cx.locate()
    saa = await cx.ask(await cx.sar("scscf-a", Assignment.UNREGISTERED_USER))
    assert saa.result is Result.IN_ASSIGNMENT_TYPE and not saa.restored
    assert (saa.profile.number, saa.backup) == (cx.user, "first")
    assert await cx.locate() == before


@pytest.mark.parametrize("assignment", WRITES)
async def test_a_sar_past_its_deadline_changes_nothing(cx, assignment):
    late = await cx.sar("scscf-a", assignment, "late")
    late.deadline, bus = now() - 1, cx.runtime.bus
    dropped = bus.counters["late_events"]
    bus.send(Sar.subject, late)
    await cx.ask(Sar(cx.user, "anyone", Assignment.NO_ASSIGNMENT))  # which queues behind it
    assert bus.counters["late_events"] == dropped + 1
    assert await cx.stored() == ("scscf-a", "first")


@pytest.mark.parametrize("assignment", WRITES)
async def test_a_sar_made_from_older_data_changes_nothing(cx, assignment):
    old = await cx.sar("scscf-a", assignment, "old")
    await cx.ask(await cx.sar("scscf-a", Assignment.REGISTRATION, "new"))
    saa = await cx.ask(old)
    assert (saa.result, saa.backup) == (Result.OUT_OF_DATE, "new")
    assert await cx.stored() == ("scscf-a", "new")


@pytest.mark.parametrize("assignment", [*WRITES, Assignment.RESTORE, Assignment.UNREGISTERED_USER])
async def test_an_scscf_that_has_been_replaced_is_refused_and_learns_nothing(cx, assignment):
    epoch = (await cx.locate()).epoch
    await cx.ask(await cx.sar("scscf-b", Assignment.REGISTRATION, "moved", epoch))
    for takes_over in None, epoch:
        saa = await cx.ask(await cx.sar("scscf-a", assignment, "old", takes_over))
        assert (saa.result, saa.profile) == (Result.IDENTITY_ALREADY_REGISTERED, None)
    assert await cx.stored() == ("scscf-b", "moved")


async def test_of_two_successors_one_wins(cx):
    epoch = (await cx.locate()).epoch
    sars = [await cx.sar(name, Assignment.REGISTRATION, name, epoch) for name in ("b", "c")]
    await asyncio.gather(*map(cx.ask, sars))
    assert await cx.stored() in [("b", "b"), ("c", "c")]
    assert (await cx.locate()).epoch == epoch + 1
