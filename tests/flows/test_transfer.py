"""Attended transfer: an INVITE with Replaces goes to the phone that has that call."""

import uuid

import pytest
from tests.support.ims import connect, pick_up, refusal

from reprise_contracts.log.contact import CONTACTS, Owned, key_of
from reprise_contracts.sip.uri import parse_uri


async def handset(ims, onlooker, account, user=None):
    """Its Contact does not say whose it is."""
    phone = await ims.phone(account)
    contact = f"sip:{user or uuid.uuid4()}@{phone.host}:{phone.port}"
    phone.__class__ = type("Handset", (type(phone),), {"contact": contact})
    await phone.register()
    await onlooker.logged(Owned, key_of(parse_uri(contact)), CONTACTS)
    return phone


def replacing(incoming):
    request = incoming.request
    return {"Replaces": f"{request.call_id};to-tag={incoming.tag};from-tag={request.from_.tag}"}


@pytest.mark.parametrize("by", ["contact", "uri"])
async def test_it_reaches_that_phone_alone_and_past_the_call_limit(ims, onlooker, by):
    alice = await ims.registered(await ims.subscriber("alice", outgoing="internal"))
    bob, account = await ims.registered("bob"), await ims.subscriber("carol", max_calls="1")
    carol = await handset(ims, onlooker, account)
    _, consultation = await connect(bob, carol)
    other_phone = await ims.registered(account)

    outgoing = await alice.invite(getattr(carol, by), replacing(consultation))
    incoming = await carol.expect("INVITE", call_id=outgoing.request.call_id)
    assert (incoming.request.uri, incoming.request.has("replaces")) == (carol.contact, True)
    await pick_up(outgoing, incoming)
    assert "INVITE" not in other_phone.received()


@pytest.mark.parametrize("denies", [True, False], ids=["a careful phone", "one that takes all"])
async def test_a_made_up_replaces_gets_nobody_past_do_not_disturb(ims, onlooker, denies):
    alice = await ims.registered("alice")
    carol = await handset(ims, onlooker, await ims.subscriber("carol", dnd="yes"))
    if not denies:
        carol.on_request = lambda tx: tx.respond(tx.request.reply(200))
    for target in carol.contact, carol.uri:
        outgoing = await alice.invite(target, {"Replaces": "abc;to-tag=1;from-tag=2"})
        assert "do-not-disturb" in refusal(await outgoing.final(), 486)


async def test_a_contact_stays_with_the_phone_that_had_it_first(ims, onlooker):
    alice, bob = await ims.registered("alice", "bob")
    carol = await handset(ims, onlooker, await ims.subscriber("carol"))
    await handset(ims, onlooker, await ims.subscriber("thief"), parse_uri(carol.contact).user)
    _, consultation = await connect(bob, carol)
    outgoing = await alice.invite(carol.contact, replacing(consultation))
    await carol.expect("INVITE", call_id=outgoing.request.call_id)


async def test_a_contact_is_no_address_for_a_plain_call(ims, onlooker):
    alice, carol = await ims.registered("alice"), await ims.subscriber("carol")
    contact = (await handset(ims, onlooker, carol)).contact
    await (await alice.invite(contact)).expect(404)
