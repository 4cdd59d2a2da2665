"""A subscriber's name is what the callee sees, whatever the phone claims."""

import pytest
from tests.support.ims import account, call, connect, text

from reprise_contracts.sip.syntax import unquote

NAME = 'Zoë "Z" O\\Neil, <Quay; 3> 港'


def names_in(request):
    addresses = [request.from_, *request.addresses("p-asserted-identity")]
    return [unquote(each.display) for each in addresses]


@pytest.fixture
async def phones(ims):
    named = account("alice")
    named.columns["name"] = NAME
    await ims.provision(named)
    return await ims.registered(named, "bob")


def claiming(phone, ims):
    return {"From": f'"The Boss" <sip:{phone.number}@{ims.domain}>;tag=1'}


async def test_the_callee_sees_the_name_and_never_the_claim(ims, phones):
    alice, bob = phones
    outgoing, incoming = await connect(alice, bob, headers=claiming(alice, ims))
    assert "The Boss" in outgoing.request.get("from")
    assert names_in(incoming.request) == [NAME] * 3
    bye = await outgoing.send("BYE")
    await (ended := await bob.expect("BYE")).reply(200)
    assert "Boss" not in ended.request.get("from")
    assert (await bye.expect(200)).get("from") == bye.request.get("from")
    assert names_in((await text(alice, bob)).request) == [NAME] * 3


async def test_the_name_is_withheld_with_the_number(ims, phones):
    alice, bob = phones
    anonymous = {"From": '"Anonymous" <sip:anonymous@anonymous.invalid>;tag=1', "Privacy": "id"}
    for dialled, headers in (
        (f"sip:%2331%23{bob.number}@{ims.domain}", {}),
        (None, {"Privacy": "id"}),
        (None, anonymous),
    ):
        assert "Neil" not in bytes(await call(alice, bob, dialled, headers)).decode()
    await alice.message(bob, "psst", {"Privacy": "id"})
    await (incoming := await bob.expect("MESSAGE")).reply(200)
    assert "Neil" not in bytes(incoming.request).decode()
