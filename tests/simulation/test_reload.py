"""After a reload, a network is as if it had been started with the new settings."""

import gc

from msgspec.structs import replace
from tests.simulation import town
from tests.simulation.stories import simulated
from tests.support.emergency import SOS
from tests.support.ims import call, pick_up

from reprise.runtime.settings import Limits, Psap


@simulated(town.SETTINGS)
async def test_no_part_keeps_the_old_settings(ims):
    world = ims.world
    first, world.settings = world.settings, replace(world.settings, limits=Limits())
    for process in world.processes:
        process.reload()
    await call(*await ims.registered("alice", "bob"))
    old, world.settings = world.settings, first
    for process in world.processes:
        process.reload()
    holders = [*gc.get_referrers(old), *gc.get_referrers(old.limits)]
    ours = [each for each in holders if type(each).__module__.startswith("reprise.")]
    named = [each for each in holders if isinstance(each, dict)]
    assert (ours, named) == ([old], [])


@simulated(town.SETTINGS, national=town.NATIONAL)
async def test_an_emergency_call_gets_through_while_only_the_lrf_knows_a_new_psap(ims):
    world = ims.world
    world.settings = replace(world.settings, psap=(Psap("new", "sip:sos@10.9.0.9"),))
    world.hosting("lrf").reload()
    await pick_up(await (await ims.unregistered()).invite(SOS), await ims.national.expect("INVITE"))
