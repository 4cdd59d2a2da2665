"""Emergency calls where timers run out and messages cross."""

import asyncio

import pytest
from tests.flows.test_handover import RADIO_LOST, Scene, media_host
from tests.simulation import town
from tests.simulation.stories import simulated
from tests.support.emergency import HILL_CELL, SOS, in_cell, with_imei
from tests.support.ims import pick_up

from reprise_contracts.log.emergency import Answered, Ended

SETTINGS = {key: town.SETTINGS[key] for key in ("psap", "peer", "emergency")}
in_a_region = simulated(SETTINGS, national=town.NATIONAL, hill=town.HILL, msc=town.MSC)


@in_a_region
async def test_endless_glare_ends_after_eight_tries(ims):
    scene = Scene(ims, await ims.unregistered())
    await scene.connect()
    await scene.ask()
    for _ in range(8):
        await (await scene.far.expect("INVITE")).reply(491)
    await scene.new.expect(491)
    await scene.end(scene.old, scene.far)


@in_a_region
async def test_the_psap_is_released_if_no_handover_follows_the_drop(ims):
    scene = Scene(ims, await ims.unregistered())
    await scene.connect()
    await (await scene.old.send("BYE", RADIO_LOST)).expect(200)
    await (await scene.far.send("INVITE")).expect(491)
    await (await scene.far.expect("BYE")).reply(200)
    scene.check_dialog()
    assert (await scene.record(Ended))[Ended].how == "the caller was lost"


@pytest.mark.parametrize("status", [180, 182, 183])
@in_a_region
async def test_a_psap_that_makes_progress_and_never_answers_is_replaced(ims, status):
    outgoing = await (await ims.unregistered()).invite(SOS, in_cell(HILL_CELL))
    await (await ims.hill.expect("INVITE")).reply(status)
    since = ims.world.loop.now
    incoming = await ims.national.expect("INVITE", timeout_s=10)
    assert ims.world.loop.now - since == pytest.approx(5, abs=0.1)
    await pick_up(outgoing, incoming)
    await ims.hill.expect("CANCEL")


@pytest.mark.parametrize("lag_ms", range(8))
@in_a_region
async def test_a_cancel_that_crosses_the_answer_leaves_one_outcome(ims, lag_ms):
    scene = Scene(ims, await ims.unregistered())
    await scene.ring()
    await scene.far.reply(200)
    await asyncio.sleep(lag_ms / 1000)
    await scene.old.cancel()
    await scene.old.expect(200)
    await scene.old.ack()
    await scene.far.expect("ACK")
    assert Ended not in await scene.record(Answered)
    await scene.hand_over()


async def with_early_media(ims):
    scene = Scene(ims, phone := await ims.unregistered())
    headers = [*with_imei(phone, scene.imei), ("Supported", "100rel")]
    scene.old = await phone.invite(SOS, headers)
    scene.far = await ims.national.expect("INVITE")
    await scene.far.reply(183, (), ims.national.offer(), reliably=True)
    prack = await scene.old.prack(await scene.old.expect(183))
    await (await scene.far.expect("PRACK")).reply(200)
    await prack.expect(200)
    await scene.logged(lambda session: session.psap)
    await scene.ask()
    update = await scene.far.expect("UPDATE")
    assert media_host(update.request) == ims.msc.host
    return scene, update


@in_a_region
async def test_early_media_moves_to_the_msc_while_the_psap_rings(ims):
    scene, update = await with_early_media(ims)
    await update.reply(200, (), ims.national.offer())
    assert media_host(await scene.new.expect(183)) == ims.national.host
    await scene.far.reply(200)
    await scene.far.expect("ACK")
    await scene.accept()
    await scene.end(scene.far, scene.new)


@in_a_region
async def test_a_psap_that_refuses_the_update_is_handed_over_after_its_answer(ims):
    scene, update = await with_early_media(ims)
    await update.reply(405)
    await scene.far.reply(200)
    await scene.far.expect("ACK")
    await scene.accept()
    await scene.end(scene.far, scene.new)


@in_a_region
async def test_a_call_stays_up_when_the_answer_overtakes_the_refusal_of_the_update(ims):
    scene, update = await with_early_media(ims)
    await scene.new.cancel()
    await scene.new.expect(487)
    await pick_up(scene.old, scene.far)
    await update.reply(488)
    await asyncio.sleep(60)
    await scene.end(scene.old, scene.far)


@in_a_region
async def test_early_media_comes_back_to_the_phone_if_the_msc_has_given_up(ims):
    scene, update = await with_early_media(ims)
    await update.reply(200, (), ims.national.offer())
    await scene.new.expect(183)
    await scene.new.cancel()
    await scene.new.expect(487)
    await pick_up(scene.old, scene.far)
    back = await scene.far.expect("INVITE")
    assert media_host(back.request) == scene.phone.host
    await back.reply(200)
    await back.expect("ACK")
    await scene.end(scene.old, scene.far)


@pytest.mark.parametrize("lag_ms", [-50, -3, -1, 0, 1, 3, 10, 50])
@in_a_region
async def test_every_leg_ends_when_the_psaps_bye_crosses_its_200_to_a_handover(ims, lag_ms):
    scene = Scene(ims, await ims.unregistered())
    await scene.connect()
    await scene.ask()
    moved = await scene.far.expect("INVITE")
    acts = [lambda: moved.reply(200), lambda: scene.far.send("BYE")]
    first, second = acts if lag_ms >= 0 else reversed(acts)
    await first()
    await asyncio.sleep(abs(lag_ms) / 1000)
    await second()
    if (await scene.new.final()).is_success:
        await scene.new.ack()
        await (await scene.new.expect("BYE")).reply(200)
    await scene.released()
