"""Where what is dialled leads, and what a peer may say: on a network with one peer of each kind."""

import pytest
from tests.support.ims import Ims, call, connect, refusal, text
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


# What a peer may say


@pytest.mark.parametrize("route", ["i-cscf.{}", "i-cscf@{}", "d-proxy@{}"])
async def test_a_route_that_only_looks_like_a_token_is_none(ims, route):
    bob, carrier = await ims.registered("bob"), await peer(ims, "carrier")
    headers = {"Route": f"<sip:{route.format(ims.domain)};lr>"}
    await call(carrier, bob, f"tel:{bob.number}", headers)

    stranger = await ims.agent("sip:x@stranger.example", host="127.44.0.99", proxy=trunk_of(ims))
    for method, target in [("INVITE", "urn:service:sos"), ("OPTIONS", f"sip:{ims.domain}")]:
        refused = await (await stranger.send(method, target, headers)).final()
        assert "is not a peer" in refusal(refused, 403)


@pytest.mark.parametrize(
    "sender",
    ["sip:{user}@{domain}", "sip:{number}@carrier.example", "tel:{number}", "sip:{national}@[::1]"],
)
async def test_an_untrusted_peer_cannot_appear_as_a_subscriber(ims, sender):
    alice, bob = await ims.registered("alice", "bob")
    words = {"user": alice.account.user, "number": alice.number, "domain": ims.domain}
    sender = sender.format(national=f"0{alice.number[3:]}", **words)
    carrier, partner = await peer(ims, "carrier", sender), await peer(ims, "partner", sender)

    outgoing, incoming = await connect(carrier, bob)
    await outgoing.send("BYE")
    shown = [incoming, await incoming.expect("BYE"), await text(carrier, bob)]
    for request in (each.request for each in shown):
        assert request.from_.target == "sip:anonymous@anonymous.invalid"
        assert alice.number[3:] not in str(request.lines)
    assert (await call(partner, bob)).from_.target == sender


async def test_an_untrusted_peers_own_caller_is_shown(ims):
    bob, sender = await ims.registered("bob"), "sip:+33199000001@carrier.example"
    assert (await call(await peer(ims, "carrier", sender), bob)).from_.target == sender


async def test_no_line_of_priority_can_claim_a_callback(ims):
    alice, bob = await ims.registered("alice", "bob")
    lines = ["urgent", "psap-callback", "normal, PSAP-Callback"]
    arrived = await call(alice, bob, headers=[("Priority", line) for line in lines])
    assert arrived.get_all("priority") == ["urgent"]


@pytest.mark.parametrize(
    ("target", "headers", "status"),
    [
        ("sip:ping@127.0.0.1:{port}", {}, 200),
        ("sip:keepalive@ims.site.example", {}, 200),
        ("sip:ping@{domain}", {}, 200),
        ("sip:3999@{domain}", {"Max-Forwards": 0}, 200),
        ("sip:nobody@{domain}", {}, 404),
        ("sip:3999@127.0.0.1:{port}", {}, 404),
    ],
)
async def test_a_peers_ping_is_answered_but_no_user_is_made_up(ims, target, headers, status):
    target = target.format(port=trunk_of(ims)[1], domain=ims.domain)
    await (await (await peer(ims, "carrier")).send("OPTIONS", target, headers)).expect(status)


async def test_a_peer_that_routes_strictly_is_served_both_ways(ims):
    bob, carrier = await ims.registered("bob"), await peer(ims, "carrier")
    strict = f"sip:proxy@{carrier.host}:{carrier.port}"
    _, incoming = await connect(carrier, bob, headers={"Record-Route": f"<{strict}>"})
    await incoming.send("BYE")
    bye = (await carrier.expect("BYE")).request
    assert (bye.uri, bye.values("route")) == (strict, [f"<{carrier.contact}>"])

    def as_a_strict_router(request):
        ours, target = request.addresses("route")[0].target, request.uri
        request.set("Route", f"<{target}>")
        request.uri = ours
        return request

    outgoing = await carrier.invite(bob)
    await (incoming := await bob.expect("INVITE")).reply(200)
    await outgoing.expect(200)
    ack = as_a_strict_router(outgoing.dialog.ack(outgoing.request))
    carrier.layer.acknowledge(ack, carrier.next_hop(ack), "z9hG4bKstrict")
    carrier.start(as_a_strict_router(outgoing.dialog.request("BYE")))
    for method in "ACK", "BYE":
        request = (await incoming.expect(method)).request
        assert (request.uri, request.has("route")) == (bob.contact, False)
