"""Our CSCFs on the HSSs that private networks have. A double of each stands in for it here."""

import os

import pytest
from tests.support.handset import Handset
from tests.support.ims import Account, Ims, call, fresh_number, refusal, text
from tests.support.real_hss_doubles import Open5gsHss, PyHss

from reprise.cli.scratch import DOMAIN
from reprise.endpoints.agent import Sim
from reprise.runtime.ports import claim_port

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module", params=[PyHss, Open5gsHss])
async def hss(request):
    with claim_port() as port:
        await (made := request.param(DOMAIN, port)).start()
        yield made
        made.stop()


@pytest.fixture(scope="module")
async def network(start_network, hss):
    """With no realm, which Open5GS has its own of."""
    tables = {"hss": [{"address": f"127.0.0.1:{hss.port}"}], "bus": {"patience": 60}}
    made = await start_network(tables | {"country": "GB"})
    await hss.connected()
    return made


@pytest.fixture
async def ims(network):
    async with Ims(network) as view:
        yield view


async def handset(ims, hss):
    number, k, opc = fresh_number(), os.urandom(16), os.urandom(16)
    imsi = f"001010000{number[-6:]}"
    hss.add(imsi, number[1:], k, opc)
    owner = Account({"number": number, "password": ""})
    phone = await ims.phone(owner, identity=imsi, credentials=Sim(f"{imsi}@{DOMAIN}", k, opc))
    phone.imsi = imsi
    return phone


async def registered(ims, hss, count):
    phones = [await handset(ims, hss) for _ in range(count)]
    for each in phones:
        await each.register()
    return phones


def forms_of(number):
    bare = number[1:]
    return [
        f"tel:{number}",
        f"sip:{number}@{DOMAIN};user=phone",
        f"sip:{bare}@{DOMAIN}",
        f"tel:{bare};phone-context={DOMAIN}",
        f"tel:0{bare[2:]};phone-context={DOMAIN}",
    ]


async def test_a_handset_is_called_and_texted_by_each_form_of_its_number(ims, hss):
    alice, bob = await registered(ims, hss, 2)
    for dialled in forms_of(bob.number):
        invite = await call(alice, bob, dialled)
        assert f"<tel:{alice.number}>" in invite.values("p-asserted-identity"), dialled
        await text(alice, bob, dialled)
    await bob.register()
    await call(bob, alice, f"tel:{alice.number}")


async def test_an_sms_arrives_by_each_form_of_a_number(ims, hss):
    alice, bob = [Handset(await handset(ims, hss)) for _ in range(2)]
    for each in (alice, bob):
        each.agent.registration.params["+g.3gpp.smsip"] = None
        await each.agent.register()
    for dialled in (bob.number, bob.number[1:], f"0{bob.number[3:]}"):
        await alice.submit(dialled, dialled)
        delivered = await bob.receive()
        assert (delivered.sender, delivered.user_data.text) == (alice.number, dialled)


async def test_a_call_to_a_handset_that_is_switched_off_fails_at_once(ims, hss):
    """The network's patience is longer than the caller's, so a retry would fail this test."""
    alice, bob = await registered(ims, hss, 2)
    await bob.registration.remove()
    cause = refusal(await (await alice.invite(f"tel:{bob.number}")).final(), 480)
    assert "not registered" in cause
    refusal(await (await alice.invite(f"tel:{fresh_number()}")).final(), 404)
    await bob.register()
    await call(alice, bob, f"tel:{bob.number}")


async def test_an_imsi_cannot_be_called(ims, hss):
    alice, bob = await registered(ims, hss, 2)
    for dialled in (f"sip:{bob.imsi}@{DOMAIN}", f"tel:{bob.imsi}", f"tel:+{bob.imsi}"):
        refusal(await (await alice.invite(dialled)).final(), 404)
    invite = await call(bob, alice, f"tel:{alice.number}")
    assert bob.imsi not in " ".join(invite.values("p-asserted-identity"))


@pytest.mark.parametrize("victim_is_on", [True, False])
async def test_a_sim_cannot_register_as_another(ims, hss, victim_is_on):
    alice, thief = await registered(ims, hss, 2)
    victim = await handset(ims, hss)
    if victim_is_on:
        await victim.register()
    for name in (victim.number, victim.number[1:], victim.imsi):
        sim = thief.registration.credentials
        disguised = await ims.phone(victim.account, identity=name, credentials=sim)
        refusal(await disguised.registration.register(), 403)
        refusal(await disguised.registration.remove(everywhere=True), 403)
    if not victim_is_on:
        await victim.register()
    await call(alice, victim, f"tel:{victim.number}")
    invite = await call(thief, alice, f"tel:{alice.number}")
    assert f"<tel:{thief.number}>" in invite.values("p-asserted-identity")


async def test_a_sim_may_register_by_its_own_number(ims, hss):
    (alice,), bob = await registered(ims, hss, 1), await handset(ims, hss)
    sim = bob.registration.credentials
    by_number = await ims.phone(bob.account, identity=bob.number, credentials=sim)
    await by_number.register()
    await call(alice, by_number, f"tel:{bob.number}")
