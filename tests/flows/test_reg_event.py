"""The reg event package (RFC 3680), and a subscriber who is changed or removed."""

from typing import NamedTuple
from xml.etree import ElementTree

import pytest
from tests.support.ims import Account, call, refusal, text
from tests.support.scscfs import partner_of, scscf_of

from reprise.cli.options import Target
from reprise.cli.subscribers import remove

NS = {"": "urn:ietf:params:xml:ns:reginfo"}
ACTIVE = ("active", "registered")


class Notice(NamedTuple):
    cseq: int
    version: int
    subscription: str
    registrations: dict  # the state of each address of record
    contacts: dict  # the state and the event of each URI


async def notified(subscription, status=200):
    incoming = await subscription.expect("NOTIFY")
    await incoming.reply(status)
    request = incoming.request
    assert (request.get("event"), request.content_type) == ("reg", "application/reginfo+xml")
    root = ElementTree.fromstring(request.body)
    assert root.get("state") == "full"
    return Notice(
        request.cseq[0],
        int(root.get("version")),
        request.get("subscription-state"),
        {each.get("aor"): each.get("state") for each in root.findall("registration", NS)},
        {
            each.findtext("uri", namespaces=NS): (each.get("state"), each.get("event"))
            for each in root.findall("registration/contact", NS)
        },
    )


async def watching(phone, expires_s=600):
    """A subscription to the phone's own state, and its first NOTIFY."""
    subscription = await phone.subscribe(phone, "reg", expires_s)
    assert int((await subscription.expect(200)).get("expires")) == expires_s
    return subscription, await notified(subscription)


async def renew(subscription, expires_s):
    sent = await subscription.send("SUBSCRIBE", {"Event": "reg", "Expires": expires_s})
    return await sent.final()


async def hears_no_more(phone):
    """Another subscription's NOTIFY marks the path, after a change that would have been told."""
    before = phone.received().count("NOTIFY")
    marker, _ = await watching(phone)
    await phone.register()
    await notified(marker)
    await text(phone, phone)
    return phone.received().count("NOTIFY") == before + 2


# Subscribing


@pytest.mark.parametrize("transport", ["udp", "tcp"])
async def test_the_first_notify_has_every_identity_and_the_contact(ims, transport):
    alice = await ims.registered("alice", transport=transport)
    _, first = await watching(alice)
    assert (first.version, first.contacts) == (0, {alice.contact: ACTIVE})
    assert first.registrations == dict.fromkeys(alice.registration.associated, "active")
    state, _, left_s = first.subscription.partition(";expires=")
    assert state == "active" and 500 < int(left_s) <= 600


async def test_a_subscription_is_refreshed_and_ended_in_its_dialog(ims):
    alice = await ims.registered("alice")
    subscription, first = await watching(alice)

    assert (await renew(subscription, 1200)).get("expires") == "1200"
    second = await notified(subscription)
    assert int(second.subscription.removeprefix("active;expires=")) > 1100
    assert (await renew(subscription, 0)).status == 200
    last = await notified(subscription)

    assert last.subscription.startswith("terminated") and last.contacts == first.contacts
    assert (second.version, last.version) == (1, 2) and first.cseq < second.cseq < last.cseq
    assert await hears_no_more(alice)
    assert (await ims.show(alice))["state"] == "registered"


async def test_a_fetch_gets_the_state_once(ims):
    alice = await ims.registered("alice")
    _, only = await watching(alice, 0)
    assert only.subscription.startswith("terminated") and only.contacts == {alice.contact: ACTIVE}
    assert await hears_no_more(alice)


async def test_a_subscription_that_is_not_refreshed_times_out(ims):
    alice = await ims.registered("alice")
    subscription, notice = await watching(alice, 1)
    if notice.subscription.startswith("active"):  # on a slow machine the first is the last
        notice = await notified(subscription)
    assert notice.subscription == "terminated;reason=timeout"
    assert notice.contacts == {alice.contact: ACTIVE}


async def test_nobody_watches_another_users_state(ims):
    alice, bob = await ims.registered("alice", "bob")
    refusal(await (await alice.subscribe(bob, "reg")).final(), 403)
    refusal(await (await alice.subscribe(f"tel:{bob.number}", "reg")).final(), 403)
    stranger = await ims.phone(bob.account)
    refusal(await (await stranger.subscribe(bob, "reg")).final(), 403)
    await text(bob, alice)
    await text(alice, bob)
    assert alice.received() == bob.received() == ["MESSAGE"] and not stranger.received()


# Being told


async def test_a_phone_is_told_of_another_device_and_of_its_own_end(ims):
    desk = await ims.registered("alice")
    subscription, _ = await watching(desk)

    mobile = await ims.registered(desk.account, transport="tcp")
    assert (await notified(subscription)).contacts == {desk.contact: ACTIVE, mobile.contact: ACTIVE}
    await mobile.register()
    assert (await notified(subscription)).contacts[mobile.contact] == ("active", "refreshed")
    await mobile.registration.remove()
    notice = await notified(subscription)
    assert notice.contacts == {desk.contact: ACTIVE, mobile.contact: ("terminated", "unregistered")}
    assert notice.subscription.startswith("active")
    assert set(notice.registrations.values()) == {"active"}

    await desk.registration.remove()
    last = await notified(subscription)
    assert last.contacts == {desk.contact: ("terminated", "unregistered")}
    assert last.subscription.startswith("terminated") and last.version == 4
    assert set(last.registrations.values()) == {"terminated"}


async def test_a_subscription_and_its_counters_outlive_a_takeover(hasty_ims):
    alice = await hasty_ims.registered("alice")
    subscription, notice = await watching(alice)
    while notice.cseq < 7:
        await alice.register()
        notice = await notified(subscription)
    await hasty_ims.network.kill(lost := scscf_of(alice))

    await alice.register()
    after = await notified(subscription)
    assert (await renew(subscription, 600)).status == 200
    renewed = await notified(subscription)

    assert scscf_of(alice) == partner_of(lost)
    assert notice.cseq < after.cseq < renewed.cseq
    assert (after.version, renewed.version) == (notice.version + 1, notice.version + 2)


# Changing a subscriber


async def is_cut_off(phone, other, status):
    refusal(await (await phone.invite(other)).final(), 403)
    refusal(await (await other.invite(phone)).final(), status)
    refusal(await (await other.invite(f"tel:{phone.number}")).final(), status)


async def test_a_removed_subscriber_is_rejected_at_once_and_stays_so_if_added_again(ims):
    alice, bob = await ims.registered("alice", "bob")
    subscription, _ = await watching(alice)
    await call(alice, bob)
    await call(bob, alice)

    await remove(alice.number, target=Target(data=ims.network.data))

    await is_cut_off(alice, bob, 404)
    last = await notified(subscription)
    assert last.contacts == {alice.contact: ("terminated", "rejected")}
    assert last.subscription == "terminated;reason=rejected"
    refusal(await alice.registration.register(), 403)

    await ims.provision(alice.account)  # the same number, name and password
    await is_cut_off(alice, bob, 480)
    new_phone = await ims.registered(alice.account)
    await call(bob, new_phone)
    refusal(await (await alice.invite(bob)).final(), 403)
    assert alice.received() == ["NOTIFY", "INVITE", "ACK", "BYE", "NOTIFY"]


async def test_a_new_password_deactivates_the_phone_at_once(ims):
    alice, bob = await ims.registered("alice", "bob")
    subscription, _ = await watching(alice)
    await call(alice, bob)

    await ims.provision(changed := Account(alice.account.columns | {"password": "another"}))

    await is_cut_off(alice, bob, 480)
    last = await notified(subscription)
    assert last.contacts == {alice.contact: ("terminated", "deactivated")}
    assert last.subscription == "terminated;reason=deactivated"
    refusal(await alice.registration.register(), 403)
    alice.registration.credentials = changed.credentials()
    await alice.register()
    await call(bob, alice)


async def test_a_new_name_is_told_and_in_use_at_once(ims):
    alice, bob = await ims.registered("alice", "bob")
    subscription, first = await watching(alice)
    await call(bob, alice)
    desk = f"sip:desk.{alice.number[-4:]}@{ims.domain}"

    await ims.provision(Account(alice.account.columns | {"identities": desk}))

    await call(bob, alice, desk)
    notice = await notified(subscription)
    assert notice.registrations == first.registrations | {desk: "active"}
    assert notice.subscription.startswith("active")
