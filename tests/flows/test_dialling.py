"""Where what is dialled leads, and what a peer may say: on a network with one peer of each kind."""

import pytest
from tests.support.ims import Ims, call, refusal
from tests.support.servers import trunk_of

from reprise.runtime.ports import claim_port

PEERS = {
    "carrier": {"prefixes": ["+33"], "domains": ["carrier.example"]},
    "partner": {"domains": ["partner.example"], "trusted": True},
}
HOSTS = {name: f"127.44.0.{n}" for n, name in enumerate(PEERS, 1)}


@pytest.fixture(scope="module")
async def network(start_network):
    with claim_port() as port:
        peers = [
            {"name": name, "address": f"{HOSTS[name]}:{port}", **table}
            for name, table in PEERS.items()
        ]
        listen = {"trunk": f"127.0.0.1:{port}"}
        yield await start_network({"country": "GB", "listen": listen, "peer": peers})


@pytest.fixture
async def ims(network):
    async with Ims(network) as view:
        yield view


async def peer(ims, name, uri=None):
    trunk = trunk_of(ims)
    uri = uri or f"sip:caller@{name}.example"
    return await ims.agent(uri, host=HOSTS[name], port=trunk[1], proxy=trunk)


async def answer_to(phone, uri):
    return await (await phone.invite(uri)).final()


# Barring and routing


@pytest.mark.parametrize("host", ["carrier.example", "carrier.example.", "Carrier.Example.:5060"])
async def test_a_local_number_at_a_peers_domain_leaves_and_so_is_no_internal_call(ims, host):
    alice, bob = await ims.registered(await ims.subscriber("alice", outgoing="internal"), "bob")
    carrier, uri = await peer(ims, "carrier"), f"sip:{bob.number}@{host}"
    assert "only internal" in refusal(await answer_to(alice, uri), 603)
    await call(alice, bob, f"sip:{bob.number}@{ims.domain}.")
    await call(bob, carrier, uri)


# Forwarding by code


async def test_a_code_does_not_forward_to_oneself_or_to_nowhere(ims):
    bob = await ims.registered("bob")
    for target, cause in [
        (f"0{bob.number[3:]}@{ims.domain}", "this same subscriber"),
        (f"{bob.account.user}@{ims.domain}", "this same subscriber"),
        (f"3999@{ims.domain}", "3999 leads nowhere"),
        (f"+4930231250@{ims.domain}", "+4930231250 leads nowhere"),
        ("marie@nowhere.invalid", "marie leads nowhere"),
    ]:
        assert cause in refusal(await answer_to(bob, f"sip:*72{target}"), 404)
    assert not (await ims.show(bob)).get("forward_always")


async def test_a_code_does_not_forward_to_what_the_user_may_not_call(ims):
    bob = await ims.registered(await ims.subscriber("bob", outgoing="national"))
    assert "only national" in refusal(await answer_to(bob, "tel:*72+33199000001"), 603)


@pytest.mark.parametrize(
    ("dialled", "reached"),
    [
        ("0033199000001@{domain}", "+33199000001"),
        ("{alice}@carrier.example", "{alice}"),
        ("Marie@carrier.example", "Marie"),
    ],
)
async def test_a_code_forwards_to_where_a_call_would_go(ims, dialled, reached):
    (alice, bob), carrier = await ims.registered("alice", "bob"), await peer(ims, "carrier")
    words = {"domain": ims.domain, "alice": alice.number}
    assert (await answer_to(bob, f"sip:*72{dialled.format(**words)}")).reason == "Forwarding Is On"
    arrived = await call(alice, carrier, f"tel:{bob.number}")
    assert arrived.uri.startswith(f"sip:{reached.format(**words)}@carrier.example;")
