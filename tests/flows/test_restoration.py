"""Losing an S-CSCF, the HSS or everything: the next call gets through, with no new REGISTER."""

import asyncio

import pytest
from tests.support.ims import Ims, call, connect, hang_up, pick_up, refusal, ring, text

# Those who need capability 1 can be served by either of a pair, and the others by one alone.
PAIR = {"scscf-a", "scscf-b"}
SCSCFS = [
    {"name": "scscf-a", "capabilities": [1]},
    {"name": "scscf-b", "capabilities": [1]},
    {"name": "scscf-c", "capabilities": [42]},
]


@pytest.fixture(scope="module")
async def fragile_network(start_network):
    return await start_network({"scscf": SCSCFS, "bus": {"patience": 3}})


@pytest.fixture
async def ims(fragile_network):
    """Whatever an earlier test has killed is started again."""
    dead = [each["name"] for each in SCSCFS if not fragile_network.pids(each["name"])]
    await asyncio.gather(*(fragile_network.start("scscf", name) for name in dead))
    async with Ims(fragile_network) as view:
        yield view


def scscf_of(phone):
    """As the phone was told when it registered."""
    return phone.registration.service_route[1].partition(":")[2].partition("@")[0]


def registers(phone):
    return sum(seen.sent and seen.message.cseq[1] == "REGISTER" for seen in phone.history)


async def movable(ims, name, **options):
    return await ims.registered(await ims.subscriber(name, capabilities="1"), **options)


async def bystander(ims, name):
    return await ims.registered(await ims.subscriber(name, capabilities="42"))


async def on_one_scscf(ims, count, **options):
    served = {}
    while True:
        phone = await movable(ims, "user", **options)
        served.setdefault(scscf_of(phone), []).append(phone)
        if len(served[scscf_of(phone)]) == count:
            return served[scscf_of(phone)]


async def restored(ims, phone):
    """What the HSS shows once it has recorded the restore, for which no call waits."""
    async with asyncio.timeout(20):
        while (shown := await ims.show(phone))["state"] == "registered":
            pass
    assert (shown["state"], len(shown["contacts"])) == ("restored", 1)
    return shown


@pytest.mark.parametrize("role", ["caller", "callee"])
async def test_the_next_call_restores_a_user_whose_scscf_was_killed(ims, role):
    alice, bob = await movable(ims, "alice"), await bystander(ims, "bob")
    first, second = (alice, bob) if role == "caller" else (bob, alice)
    await ims.network.kill(scscf_of(alice))

    assert first.number in (await call(first, second)).get("p-asserted-identity")
    assert second.number in (await call(second, first)).get("p-asserted-identity")

    assert {(await restored(ims, alice))["scscf"]} == PAIR - {scscf_of(alice)}
    assert (await ims.show(bob))["state"] == "registered"
    assert alice.received().count("INVITE") == bob.received().count("INVITE") == 1
    assert registers(alice) == 2  # the first, and its answer to the challenge


async def test_both_ends_are_restored_by_one_call_and_only_once(ims):
    alice, bob = await on_one_scscf(ims, 2, transport="tcp")
    lost = scscf_of(alice)
    await ims.network.kill(lost)

    await call(alice, bob)
    shown = [await restored(ims, phone) for phone in (alice, bob)]
    history = (await ims.network.cli("log", alice.number, "--json")).stdout

    await ims.network.start("scscf", lost)  # which their Service-Route still names
    await call(bob, alice)
    await call(alice, bob)
    assert {each["scscf"] for each in shown} == PAIR - {lost}
    assert (await ims.show(alice))["scscf"] == shown[0]["scscf"]
    assert (await ims.network.cli("log", alice.number, "--json")).stdout == history != ""


async def test_every_device_of_a_restored_user_rings(ims):
    desk, bob = await movable(ims, "alice"), await bystander(ims, "bob")
    mobile = await ims.registered(desk.account, transport="tcp")
    await ims.network.kill(scscf_of(desk))

    outgoing, incoming = await ring(bob, desk)
    await mobile.expect("INVITE")
    await pick_up(outgoing, incoming)
    assert (await mobile.expect("CANCEL")).request.call_id == outgoing.request.call_id


async def test_a_register_finds_a_new_scscf_at_once(ims):
    alice, bob = await on_one_scscf(ims, 2)
    lost = scscf_of(alice)
    await ims.network.kill(lost)

    await alice.register()
    assert {scscf_of(alice)} == PAIR - {lost} and registers(alice) == 4
    await call(alice, bob)
    await restored(ims, bob)
    await bob.register()
    for phone in alice, bob:
        assert (await ims.show(phone))["state"] == "registered"


async def test_calls_that_are_up_or_ringing_outlive_the_scscf(ims):
    alice, bob = await on_one_scscf(ims, 2)
    talking, _ = await connect(alice, bob)
    ringing = await ring(bob, alice)
    await ims.network.kill(scscf_of(alice))

    await pick_up(*ringing)
    await hang_up(talking, bob)
    await hang_up(ringing[0], alice)
    assert alice.received() == ["INVITE", "ACK", "BYE"]


async def test_a_frozen_scscf_is_replaced_and_does_no_harm_when_it_wakes(ims):
    alice, bob = await on_one_scscf(ims, 2)
    frozen = scscf_of(alice)
    ims.network.freeze(frozen)
    try:
        await call(alice, bob)
    finally:
        ims.network.thaw(frozen)

    await call(bob, alice)
    await text(alice, bob)
    assert bob.received() == ["INVITE", "ACK", "BYE", "MESSAGE"]
    assert {(await restored(ims, alice))["scscf"]} == PAIR - {frozen}


async def test_with_no_fit_scscf_left_the_refusal_says_what_is_missing(ims):
    alice, bob = await movable(ims, "alice"), await bystander(ims, "bob")
    await ims.network.kill("scscf-c")
    for caller, callee in (alice, bob), (bob, alice):
        assert "42" in refusal(await (await caller.invite(callee)).final(), 480, 504, 600)

    await ims.network.start("scscf", "scscf-c")
    await call(alice, bob)
    await call(bob, alice)


async def test_with_the_hss_away_registering_fails_for_now_and_not_for_good(ims):
    alice = await ims.phone("alice")
    await ims.network.kill("hss")
    try:
        response = await alice.registration.register()
    finally:
        await ims.network.start("hss")
    assert "hss" in refusal(response, 480).lower()
    await alice.register()


async def test_a_user_moves_within_the_group_if_so_configured(own_ims):
    names = ["east-1", "west-1", "east-2", "west-2"]
    scscfs = [{"name": name, "group": name[:4]} for name in names]
    settings = {"scscf": scscfs, "restoration": {"assign": "group"}, "bus": {"patience": 3}}
    ims = await own_ims(settings)
    alice = await ims.registered("alice")
    lost = scscf_of(alice)
    (partner,) = [name for name in names if name[:4] == lost[:4] and name != lost]

    await ims.network.kill(lost)
    await text(alice, alice)
    assert (await restored(ims, alice))["scscf"] == partner

    await ims.network.kill(partner)
    assert lost[:4] in refusal(await (await alice.invite(alice)).final(), 480, 504, 600)


async def test_registrations_are_the_same_after_every_process_is_killed(own_ims):
    ims = await own_ims()
    alice, bob = await ims.registered("alice", "bob")
    assert (await bob.registration.remove()).status == 200
    await bob.register()
    await call(alice, bob)
    before = await ims.show(bob)

    await ims.network.restart(kill=True)

    after = await ims.show(bob)
    assert 3400 < after["contacts"][0].pop("expires") <= before["contacts"][0].pop("expires")
    assert after == before
    await call(alice, bob)
    await text(alice, bob)
    assert bob.received() == ["INVITE", "ACK", "BYE"] * 2 + ["MESSAGE"]
