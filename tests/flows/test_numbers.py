"""The ways in which people and phones write whom they want."""

import pytest
from tests.support.ims import call, fresh_number, refusal


@pytest.mark.parametrize(
    "form",
    [
        "sip:{user}@{domain}",
        "sip:{USER}@{DOMAIN}",
        "tel:+44{national}",
        "sip:+44{national}@{domain}",
        "sip:+44{national}@{domain};user=phone",
        "sip:%2B44{national}@{domain};user=phone",
        "sip:0044{national}@{domain}",
        "sip:0{national}@{domain}",
        "tel:0{national};phone-context={domain}",
        "tel:0{national};phone-context=+44",
        "tel:{local};phone-context=+447700",
        "sip:0{national};phone-context={domain}@{domain};user=phone",
        "tel:+44-7700-{local}",
        "sip:(07700){local}@{domain};user=phone",
        "sip:+44.7700.{local}@{domain}",
    ],
)
async def test_a_user_provisioned_once_is_reached_however_dialled(ims, form):
    alice, bob = await ims.registered("alice", "bob")
    user, domain = bob.account.user, ims.domain
    names = {"user": user, "USER": user.upper(), "domain": domain, "DOMAIN": domain.upper()}
    dialled = form.format(national=bob.number[3:], local=bob.number[7:], **names)
    assert (await call(alice, bob, dialled)).uri == bob.contact


@pytest.mark.parametrize("number", ["21", "1501", "8812345", "+999123456"])
async def test_extensions_and_private_ranges_call_and_are_called(ims, number):
    alice, desk = await ims.registered("alice", await ims.subscriber("desk", number=number))
    await call(alice, desk, f"sip:{number}@{ims.domain}")
    await call(alice, desk, f"tel:{number};phone-context={ims.domain}")
    asserted = (await call(desk, alice)).addresses("p-asserted-identity")
    assert number in [address.uri.name for address in asserted]


@pytest.mark.parametrize("form", ["tel:{number}", "sip:4999@{domain}", "sip:{user}@other.invalid"])
async def test_what_names_no_subscriber_is_not_found(ims, form):
    alice = await ims.registered("alice")
    dialled = form.format(number=fresh_number(), domain=ims.domain, user=alice.account.user)
    refusal(await (await alice.invite(dialled)).final(), 404)


async def test_a_uri_of_an_unknown_scheme_is_refused(ims):
    alice = await ims.registered("alice")
    refusal(await (await alice.invite("mailto:bob@other.invalid")).final(), 416)


async def test_national_numbers_are_read_by_the_networks_own_plan(own_ims):
    ims = await own_ims({"country": "US"})
    alice, bob = await ims.registered("alice", await ims.subscriber("bob", number="+15555550102"))
    for dialled in (
        "tel:+15555550102",
        f"sip:+15555550102@{ims.domain};user=phone",
        f"tel:5555550102;phone-context={ims.domain}",
        f"sip:1-555-555-0102@{ims.domain}",
    ):
        assert (await call(alice, bob, dialled)).uri == bob.contact
