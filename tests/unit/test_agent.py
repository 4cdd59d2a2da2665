"""The user agent against itself, over real sockets."""

import asyncio
from base64 import b64decode, b64encode
from contextlib import AsyncExitStack

import pytest

from reprise.endpoints.agent import Password, Sim, UnexpectedError, UserAgent
from reprise_contracts import milenage
from reprise_contracts.sip import digest
from reprise_contracts.sip.sdp import parse_sdp
from reprise_contracts.sip.transaction import Timers

BRISK = Timers(t1=10, t2=40, t4=50)


@pytest.fixture
async def agent():
    async with AsyncExitStack() as stack:

        async def make(name, **options):
            return await stack.enter_async_context(UserAgent(f"sip:{name}@test.invalid", **options))

        yield make


def lose(agent, unwanted, times=1):
    """Let the agent miss the next messages whose start line has this text."""
    receive, left = agent.layer.received, [None] * times

    def lossy(message, flow):
        left.pop() if left and unwanted in message.start_line else receive(message, flow)

    agent.layer.received = lossy
    return left


async def answered(alice, bob):
    outgoing = await alice.invite(bob)
    incoming = await bob.expect("INVITE")
    await incoming.reply(200)
    await outgoing.expect(200)
    await outgoing.ack()
    await bob.expect("ACK")
    return outgoing, incoming


@pytest.mark.parametrize("host", ["127.0.0.1", "::1"])
@pytest.mark.parametrize("transport", ["udp", "tcp"])
async def test_a_call_is_answered_held_and_ended_and_leaves_nothing(agent, transport, host):
    alice, bob = [await agent(name, host=host, transport=transport) for name in ("alice", "bob")]
    outgoing, incoming = await answered(alice, bob)

    hold = await incoming.send("INVITE", body=bob.offer("sendonly"))
    await (await outgoing.expect("INVITE")).reply(200)
    answer = parse_sdp((await hold.expect(200)).body)
    await hold.ack()
    await alice.expect("ACK")
    bye = await outgoing.send("BYE")
    await (await bob.expect("BYE")).reply(200)
    await bye.expect(200)

    assert answer.direction(answer.media[0]) == "recvonly"
    assert incoming.flow.transport == transport
    assert not (alice.dialogs or bob.dialogs or alice.unacknowledged or bob.unacknowledged)
    await (await outgoing.send("INFO")).expect(481)


@pytest.mark.parametrize("how", ["CANCEL", "BYE"])
async def test_giving_up_while_it_rings_ends_the_invite(agent, how):
    alice, bob = await agent("alice"), await agent("bob")
    outgoing = await alice.invite(bob)
    await (await bob.expect("INVITE")).reply(180)
    await outgoing.expect(180)
    await (outgoing.cancel() if how == "CANCEL" else outgoing.send("BYE"))
    await outgoing.expect(487)
    assert bob.received() == ["INVITE", how]
    assert not (alice.dialogs or bob.dialogs or bob.ringing)


async def test_lost_answers_and_acks_are_made_up_for(agent):
    alice, bob = await agent("alice"), await agent("bob", timers=Timers(t1=50, t2=50))
    answers, acks = lose(alice, "200", 2), lose(bob, "ACK", 2)
    await answered(alice, bob)
    assert answers == acks == []
    assert bob.received() == ["INVITE", "ACK"]


async def test_an_answer_that_is_never_acknowledged_is_hung_up(agent):
    alice, bob = await agent("alice"), await agent("bob", timers=BRISK)
    outgoing = await alice.invite(bob)
    await (await bob.expect("INVITE")).reply(200)
    assert (await outgoing.expect("BYE")).dialog is outgoing.dialog


async def test_a_second_answer_is_acknowledged_and_hung_up(agent):
    alice, bob, desk = await agent("alice"), await agent("bob"), await agent("desk")
    outgoing, incoming = await answered(alice, bob)
    heard = []
    desk.on_ack = lambda ack, _: heard.append(ack.to.tag)
    second = incoming.request.reply(200, [("Contact", f"<{desk.contact}>")], tag="second")
    hung_up = asyncio.get_running_loop().create_future()
    desk.on_request = lambda tx: hung_up.set_result(tx.request)

    desk.layer.transports.send(incoming.flow, bytes(second))

    bye = await asyncio.wait_for(hung_up, 10)
    assert (heard, bye.method, bye.to.tag) == (["second"], "BYE", "second")
    assert outgoing.dialog.target == bob.contact


async def test_a_reliable_provisional_is_repeated_until_its_prack(agent):
    alice, bob = await agent("alice"), await agent("bob", timers=Timers(t1=50))
    lose(alice, "183")
    outgoing = await alice.invite(bob, {"Supported": "100rel"})
    await (await bob.expect("INVITE")).reply(183, reliably=True)
    progress = await outgoing.expect(183)
    prack = await outgoing.prack(progress)
    await (await bob.expect("PRACK")).reply(200)
    await prack.expect(200)
    assert not bob.unacknowledged
    await (await outgoing.prack(progress)).expect(481)


async def test_a_notify_that_overtakes_the_200_makes_the_dialog(agent):
    alice, bob = await agent("alice", timers=Timers(t1=100)), await agent("bob")
    lose(alice, "200")
    subscription = await alice.subscribe(bob, "reg")
    watcher = await bob.expect("SUBSCRIBE")
    await watcher.reply(200)
    await watcher.send("NOTIFY", {"Event": "reg", "Subscription-State": "active"})
    first = await alice.expect("NOTIFY")
    await first.reply(200)
    await subscription.expect(200)
    assert subscription.dialog is first.dialog

    last = await watcher.send("NOTIFY", {"Event": "reg", "Subscription-State": "terminated"})
    await (await alice.expect("NOTIFY")).reply(200)
    await last.expect(200)
    assert not (alice.dialogs or bob.dialogs)


async def test_a_wrong_answer_is_reported_with_the_flow(agent):
    alice, bob = await agent("alice"), await agent("bob")
    outgoing = await alice.message(bob, "hello")
    await (await bob.expect("MESSAGE")).reply(486, {"Warning": '399 bob "in a meeting"'})
    with pytest.raises(UnexpectedError, match=r"(?s)expected 200.*MESSAGE sip:.*486.*in a meeting"):
        await outgoing.expect(200)


async def challenge(registrar, **params):
    value = digest.render({"realm": "test.invalid", "qop": "auth", **params}, challenge=True)
    incoming = await registrar.expect("REGISTER")
    await incoming.reply(401, {"WWW-Authenticate": value})
    return digest.parse(incoming.request.get("authorization"))


async def accept(registrar):
    incoming = await registrar.expect("REGISTER")
    granted = f"{incoming.request.get('contact')};expires={incoming.request.get('expires')}"
    await incoming.reply(200, {"Contact": granted})
    return incoming


async def test_registering_meets_a_423_and_a_stale_nonce(agent):
    registrar = await agent("registrar")
    proxy = registrar.host, registrar.port
    alice = await agent("alice", proxy=proxy, credentials=Password("alice", "secret"))
    registering = asyncio.create_task(alice.register(5))
    await (await registrar.expect("REGISTER")).reply(423, {"Min-Expires": 60})
    await challenge(registrar, nonce="old", algorithm="SHA-256")
    await challenge(registrar, nonce="new", algorithm="SHA-256", stale="true")
    given = digest.parse((await accept(registrar)).request.get("authorization"))
    await registering

    ha1 = digest.ha1("SHA-256", "alice", "test.invalid", b"secret")
    assert given["nonce"] == "new" and digest.is_right("SHA-256", ha1, given, "REGISTER", b"")
    assert alice.registration.granted_s == 60


async def test_a_sim_that_is_ahead_asks_the_network_to_catch_up(agent):
    k, opc, rand = bytes(range(16)), bytes(range(16, 32)), bytes(16)
    registrar = await agent("registrar")
    sim = Sim("001010000000001", k, opc, sqn=500)
    alice = await agent("alice", proxy=(registrar.host, registrar.port), credentials=sim)
    registering = asyncio.create_task(alice.register())
    for sqn in (32, 532):
        vector = milenage.make_vector(k, opc, b"\x80\x00", sqn, rand)
        nonce = b64encode(rand + vector.autn).decode()
        given = await challenge(registrar, nonce=nonce, algorithm="AKAv1-MD5")
    await accept(registrar)
    await registering
    assert milenage.read_auts(k, opc, rand, b64decode(given["auts"])) == 500
    assert sim.sqn == 532


async def test_a_kept_registration_is_renewed_on_a_new_connection(agent):
    registrar = await agent("registrar")
    alice = await agent("alice", proxy=(registrar.host, registrar.port), transport="tcp")
    keeping = asyncio.create_task(alice.registration.keep())
    first = await accept(registrar)
    await registrar.disconnect()
    second = await accept(registrar)
    keeping.cancel()
    assert second.flow.connection != first.flow.connection


async def challenged_by_proxy(agent, credentials, method, **params):
    proxy = await agent("proxy")
    alice = await agent("alice", proxy=(proxy.host, proxy.port), credentials=credentials)
    outgoing = await alice.send(method, "sip:bob@test.invalid")
    value = digest.render({"realm": "test.invalid", "qop": "auth", **params}, challenge=True)
    first = await proxy.expect(method)
    await first.reply(407, {"Proxy-Authenticate": value})
    return proxy, outgoing, first.request, value


@pytest.mark.parametrize("method", ["INVITE", "MESSAGE"])
@pytest.mark.parametrize("algorithm", ["MD5", "AKAv1-MD5"])
async def test_a_407_is_answered_and_the_request_goes_on(agent, method, algorithm):
    k, opc, rand = bytes(range(16)), bytes(range(16, 32)), bytes(16)
    vector = milenage.make_vector(k, opc, b"\x80\x00", 32, rand)
    credentials, secret = Sim("alice", k, opc), vector.xres
    if algorithm == "MD5":
        credentials, secret = Password("alice", "secret"), b"secret"
    nonce = b64encode(rand + vector.autn).decode()
    proxy, outgoing, first, _ = await challenged_by_proxy(
        agent, credentials, method, nonce=nonce, algorithm=algorithm
    )
    second = await proxy.expect(method)
    await second.reply(200)
    await outgoing.expect(200)

    again, ha1 = second.request, digest.ha1(algorithm, "alice", "test.invalid", secret)
    given = digest.parse(again.get("proxy-authorization"))
    assert digest.is_right(algorithm, ha1, given, method, again.body)
    assert (again.call_id, again.cseq[0], len(again.values("via"))) == (first.call_id, 2, 1)
    if method == "INVITE":
        await outgoing.ack()
        assert (await proxy.expect("ACK")).request.cseq == (2, "ACK")


async def test_a_second_407_is_final(agent):
    alice = Password("alice", "wrong")
    proxy, outgoing, _, value = await challenged_by_proxy(agent, alice, "MESSAGE", nonce="n")
    await (await proxy.expect("MESSAGE")).reply(407, {"Proxy-Authenticate": value})
    await outgoing.expect(407)


async def test_a_407_of_another_realm_gets_no_answer(agent):
    alice = Password("alice", "secret")
    _, outgoing, *_ = await challenged_by_proxy(agent, alice, "INVITE", nonce="n", realm="far.test")
    await outgoing.expect(407)
