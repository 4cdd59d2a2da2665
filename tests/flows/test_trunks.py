"""Calls to and from other networks: routes, fail-over, and what crosses the border."""

import pytest
from tests.support.ims import Ims, call, connect, hang_up, pick_up, refusal, ring, text
from tests.support.servers import fresh_host, trunk_of

from reprise.runtime.ports import claim_port

PEERS = {
    "anywhere": {"prefixes": [""]},
    "france": {"prefixes": ["+33"], "domains": ["france.example.org"], "trusted": True},
    "paris": {"prefixes": ["+331"]},
    "stream": {"prefixes": ["+49"], "transport": "tcp"},
    "first": {"domains": ["pair.example.org"]},
    "second": {"domains": ["pair.example.org"], "trusted": True},
}
HOSTS = {name: f"127.43.0.{n}" for n, name in enumerate(PEERS, 1)}
NUMBERS = {"france": "tel:+33499000001", "paris": "tel:+33199000001", "stream": "tel:+4930231250"}
ASSERTED = {
    "P-Asserted-Identity": "<tel:+33199001234>",
    "History-Info": "<sip:+33199005678@france.example.org>;index=1",
}
INTERNAL = {
    "P-Asserted-Service": "urn:urn-7:3gpp-service.ims.icsi.mmtel",
    "P-Charging-Vector": "icid-value=1",
    "P-Served-User": "<tel:+33199001234>",
}


@pytest.fixture(scope="module")
async def network(start_network):
    with claim_port() as port:
        peers = [
            {"name": name, "address": f"{HOSTS[name]}:{port}", **table}
            for name, table in PEERS.items()
        ]
        listen, timers = {"trunk": f"127.0.0.1:{port}"}, {"peer": 0.7}
        yield await start_network(
            {"country": "GB", "listen": listen, "timers": timers, "peer": peers}
        )


@pytest.fixture
async def ims(network):
    async with Ims(network) as view:
        yield view


async def peer(ims, name):
    """A peer that has not been started is silent, or refuses connections."""
    trunk, transport = trunk_of(ims), PEERS[name].get("transport", "udp")
    options = {"host": HOSTS[name], "port": trunk[1], "transport": transport, "proxy": trunk}
    return await ims.agent(f"sip:caller@{name}.example.org", **options)


def among(message, headers):
    return {name for name, value in headers.items() if message.get(name) == value}


# Routes


@pytest.mark.parametrize(
    ("dialled", "name", "sent"),
    [
        ("tel:+33199000001", "paris", "sip:+33199000001@{address};user=phone"),
        ("tel:+33499000001", "france", "sip:+33499000001@france.example.org;user=phone"),
        ("sip:0033199000001@{domain}", "paris", "sip:+33199000001@{address};user=phone"),
        ("tel:+442079460123", "anywhere", "sip:+442079460123@{address};user=phone"),
        ("sip:marie@France.Example.org", "france", "sip:marie@France.Example.org"),
        ("sip:+33199000001@france.example.org", "france", "sip:+33199000001@france.example.org"),
    ],
)
async def test_a_call_leaves_by_domain_or_by_the_longest_prefix(ims, dialled, name, sent):
    alice, far = await ims.registered("alice"), await peer(ims, name)
    arrived = await call(alice, far, dialled.format(domain=ims.domain))
    assert arrived.uri == sent.format(address=f"{far.host}:{far.port}")
    assert not arrived.has("route")


async def test_a_subscriber_or_an_unknown_domain_does_not_take_the_default_route(ims):
    (alice, bob), anywhere = await ims.registered("alice", "bob"), await peer(ims, "anywhere")
    await call(alice, bob, f"tel:{bob.number}")
    assert "no route" in refusal(await (await alice.invite("sip:a@nowhere.invalid")).final(), 404)
    await text(alice, anywhere, "tel:+442079460123")
    assert anywhere.received() == ["MESSAGE"]


@pytest.mark.parametrize("ends", ["phone", "peer"])
@pytest.mark.parametrize("name", ["paris", "stream"])
async def test_either_side_ends_a_call_in_either_direction(ims, name, ends):
    alice, far = await ims.registered("alice"), await peer(ims, name)
    out = await connect(alice, far, NUMBERS[name])
    into = await connect(far, alice, f"sip:{alice.number}@{ims.domain};user=phone")
    assert out[1].flow.transport == far.transport
    for phones_leg, peers_leg in (out, into[::-1]):
        await (hang_up(phones_leg, far) if ends == "phone" else hang_up(peers_leg, alice))


async def test_a_peer_whose_connection_has_closed_still_gets_the_bye(ims):
    alice, far = await ims.registered("alice"), await peer(ims, "stream")
    _, incoming = await connect(far, alice)
    await far.disconnect()
    await text(alice, alice)  # by which time the edge has noticed
    await hang_up(incoming, far)


# Fail-over


@pytest.mark.parametrize("status", [408, 500, 503])
async def test_each_peer_that_matches_is_tried_in_turn(ims, status):
    alice = await ims.registered("alice")
    *failing, last = [await peer(ims, name) for name in ("paris", "france", "anywhere")]
    outgoing = await alice.invite(NUMBERS["paris"])
    for far in failing:
        await (await far.expect("INVITE")).reply(status)
    await pick_up(outgoing, await last.expect("INVITE"))
    await hang_up(outgoing, last)


@pytest.mark.parametrize("absent", ["france", "stream"], ids=["silent", "connection refused"])
async def test_a_peer_that_is_away_is_passed_over(ims, absent):
    alice, anywhere = await ims.registered("alice"), await peer(ims, "anywhere")
    assert (await call(alice, anywhere, NUMBERS[absent])).to.target == NUMBERS[absent]


async def test_the_next_peer_is_told_what_its_own_trust_allows(ims):
    alice = await ims.registered("alice")
    first, second = await peer(ims, "first"), await peer(ims, "second")
    outgoing = await alice.invite("sip:marie@pair.example.org", {"Privacy": "id"})
    await (refused := await first.expect("INVITE")).reply(503)
    await pick_up(outgoing, taken := await second.expect("INVITE"))
    assert not refused.request.has("p-asserted-identity")
    assert alice.number in taken.request.get("p-asserted-identity")


@pytest.mark.parametrize(("answers", "result"), [([486], 486), ([603], 603), ([180, 503], 500)])
async def test_no_other_peer_is_tried_after_ringing_or_the_callees_refusal(ims, answers, result):
    alice = await ims.registered("alice")
    france, anywhere = await peer(ims, "france"), await peer(ims, "anywhere")
    outgoing, incoming = await alice.invite(NUMBERS["france"]), await france.expect("INVITE")
    for status in answers:
        await incoming.reply(status)
    await outgoing.expect(result)
    await text(alice, anywhere, "tel:+442079460123")
    assert anywhere.received() == ["MESSAGE"]


async def test_a_cancelled_call_is_cancelled_at_the_peer(ims):
    alice, france = await ims.registered("alice"), await peer(ims, "france")
    outgoing, incoming = await ring(alice, france, NUMBERS["france"])
    await outgoing.cancel()
    await incoming.expect("CANCEL")
    await outgoing.expect(487)


# Trust


@pytest.mark.parametrize(("name", "believed"), [("france", set(ASSERTED)), ("paris", set())])
async def test_only_a_trusted_peers_assertions_reach_a_phone(ims, name, believed):
    alice, far, claims = await ims.registered("alice"), await peer(ims, name), ASSERTED | INTERNAL
    outgoing, incoming = await connect(far, alice, headers=claims)
    await outgoing.send("BYE", claims)
    bye = await incoming.expect("BYE")
    await bye.reply(200)

    outgoing = await alice.invite(NUMBERS[name])
    await (await far.expect("INVITE")).reply(200, claims)
    response = await outgoing.expect(200)
    await outgoing.ack()
    for message in (incoming.request, bye.request, response):
        assert among(message, claims) == believed


@pytest.mark.parametrize("name", ["france", "paris"])
async def test_a_peer_is_told_the_true_identity_and_none_of_a_phones_claims(ims, name):
    alice, far, claims = await ims.registered("alice"), await peer(ims, name), ASSERTED | INTERNAL
    outgoing, incoming = await connect(alice, far, NUMBERS[name], claims)
    await outgoing.send("BYE", claims)
    bye = await incoming.expect("BYE")
    await bye.reply(200)

    outgoing = await far.invite(f"tel:{alice.number}")
    await (await alice.expect("INVITE")).reply(200, claims)
    response = await outgoing.expect(200)
    await outgoing.ack()
    for message in (incoming.request, bye.request, response):
        assert among(message, claims) == set()
    for message in (incoming.request, response):
        assert alice.number in message.get("p-asserted-identity")


@pytest.mark.parametrize(("name", "told"), [("france", True), ("paris", False)])
async def test_a_withheld_identity_goes_to_a_trusted_peer_only(ims, name, told):
    alice, far = await ims.registered("alice"), await peer(ims, name)
    request = await call(alice, far, NUMBERS[name], {"Privacy": "id"})
    assert (request.get("privacy"), request.from_.uri.host) == ("id", "anonymous.invalid")
    assert (alice.number.encode() in bytes(request)) is told

    outgoing = await far.invite(f"tel:{alice.number}")
    await (await alice.expect("INVITE")).reply(200, {"Privacy": "id"})
    assert (await outgoing.expect(200)).has("p-asserted-identity") is told
    await outgoing.ack()


async def test_an_identity_that_a_trusted_peer_withholds_does_not_reach_the_phone(ims):
    alice, france = await ims.registered("alice"), await peer(ims, "france")
    arrived = await call(france, alice, headers=ASSERTED | {"Privacy": "id"})
    assert not arrived.has("p-asserted-identity")


# Admission


@pytest.mark.parametrize("method", ["INVITE", "MESSAGE", "OPTIONS", "REGISTER"])
async def test_a_stranger_is_refused(ims, method):
    alice = await ims.registered("alice")
    stranger = await ims.agent("sip:a@example.org", host=fresh_host(), proxy=trunk_of(ims))
    assert "is not a peer" in refusal(await (await stranger.send(method, alice)).final(), 403)
    assert alice.received() == []


@pytest.mark.parametrize("name", ["france", "paris"])
async def test_nothing_is_relayed_from_one_peer_to_another(ims, name):
    far, anywhere = await peer(ims, name), await peer(ims, "anywhere")
    route = {"Route": f"<sip:{anywhere.host}:{anywhere.port};lr>"}
    for target in ("tel:+442079460123", "sip:marie@pair.example.org", anywhere.contact):
        refusal(await (await far.invite(target, route)).final(), 404)
    in_dialog = route | {"To": "<tel:+442079460123>;tag=1"}
    refusal(await (await far.invite("tel:+442079460123", in_dialog)).final(), 481)
    assert anywhere.received() == []


async def test_a_subscriber_may_forward_a_peers_call_to_another_peer(ims):
    alice = await ims.subscriber("alice", forward_always="+442079460123")
    paris, anywhere = await peer(ims, "paris"), await peer(ims, "anywhere")
    arrived = await call(paris, anywhere, f"tel:{alice.number}")
    assert arrived.uri.endswith(";user=phone;cause=302")


async def test_nobody_registers_on_the_trunk_port(ims):
    alice = await ims.phone("alice", host=HOSTS["france"], proxy=trunk_of(ims))
    assert "other port" in refusal(await alice.registration.register(), 403)


@pytest.mark.parametrize("name", ["paris", "stream"])
async def test_a_peers_keep_alive_is_answered(ims, name):
    keep_alive = await (await peer(ims, name)).send("OPTIONS", "sip:{}:{}".format(*trunk_of(ims)))
    assert (await keep_alive.final()).status == 200


def nested(parts, depth):
    content_type, body = "text/plain", "hello"
    for level in range(depth):
        part = f"--b{level}\r\nContent-Type: {content_type}\r\n\r\n{body}\r\n"
        body = part * (1 if level else parts) + f"--b{level}--\r\n"
        content_type = f"multipart/mixed;boundary=b{level}"
    return body.encode(), content_type


@pytest.mark.parametrize(("most", "more"), [((16, 1), (17, 1)), ((1, 4), (1, 5))])
async def test_a_body_has_at_most_sixteen_parts_four_deep(ims, most, more):
    (alice, bob), paris = await ims.registered("alice", "bob"), await peer(ims, "paris")
    for sender in (alice, paris):
        refusal(await (await sender.send("MESSAGE", bob, (), *nested(*more))).final(), 413)
        await sender.send("MESSAGE", bob, (), *nested(*most))
        await (incoming := await bob.expect("MESSAGE")).reply(200)
        assert incoming.request.body == nested(*most)[0]
