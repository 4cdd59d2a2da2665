"""The restoring timer and the acknowledgement timer, as they run out."""

from tests.support.ims import call, refusal, text
from tests.support.scscfs import CALM, on_one_scscf, replace_process, scscf_of
from tests.support.trails import looking_on

from reprise.runtime.base.clock import now
from reprise_contracts.log.failure import FAILURES, Failed
from reprise_contracts.log.registration import Deregistered, Restored

MARK = ("icscf", "acknowledgement_timer")


async def test_the_restoring_timer_deregisters_a_user_who_does_not_register_again(hasty_ims):
    ims = hasty_ims
    alice, bob = await on_one_scscf(ims, 2)
    await ims.network.kill(scscf_of(alice))

    async with looking_on(ims.network) as onlooker:
        await text(alice, alice)
        await onlooker.logged(Restored, alice.number)
        await alice.register()
        await text(alice, bob)  # so his timer ends after hers would have
        assert (await onlooker.logged(Deregistered, bob.number)).reason == "restoring_timer"
        assert now() >= (await onlooker.logged(Restored, bob.number)).until

    assert [(await ims.show(each))["state"] for each in (alice, bob)] == [
        "registered",
        "unregistered",
    ]
    refusal(await (await alice.invite(bob)).final(), 480)
    refusal(await (await bob.invite(alice)).final(), 403)
    await bob.register()
    await call(alice, bob)


async def test_requests_to_an_scscf_that_has_failed_are_marked_even_after_it_is_back(hasty_ims):
    ims = hasty_ims
    finder, alice, bob = await on_one_scscf(ims, 3)
    async with looking_on(ims.network) as onlooker:
        await ims.network.kill(lost := scscf_of(alice))
        await finder.register()
        failure = await onlooker.logged(Failed, lost, FAILURES)
        assert 3400_000 < failure.marked_until - now() <= 3600_000  # the longest registration
        await ims.network.start("scscf", lost)

        reasons = await onlooker.reasons(await call(alice, bob))
        assert reasons.count(MARK) == 2  # for the caller and for the callee
        assert (lost, "terminated") in reasons
        assert (await ims.show(bob))["state"] == "registered"  # he has not moved

        for pid in ims.network.pids("icscf"):
            await replace_process(ims.network, pid, kill=True)
        await text(finder, finder)  # no request waits for the new worker to read the log
        assert MARK in await onlooker.reasons(await alice.register())

    events = (await ims.network.cli("log", "--json")).json()
    assert lost in [each["key"] for each in events if each["type"].startswith("failure.")]


async def test_the_mark_ends_with_the_longest_registration(own_ims):
    registration = {"min_expires": 1, "max_expires": 2}
    settings = {"scscf": [{"name": "only"}], "registration": registration}
    ims = await own_ims(settings | {"restoration": {"silence": CALM}})
    alice = await ims.phone("alice")
    async with looking_on(ims.network) as onlooker:
        await ims.network.kill("only")
        waiting = alice.start(alice.registration.request())
        await onlooker.logged(Failed, "only", FAILURES)
        await ims.network.start("scscf", "only")
        await waiting.expect(401)

        await alice.register()
        await onlooker.logged(Deregistered, alice.number)
        assert MARK not in await onlooker.reasons(await alice.register())
