"""A suspended subscriber has no calls or texts, but those of an emergency."""

import pytest
from tests.support.emergency import SOS, Region
from tests.support.handset import Handset, queue_when
from tests.support.ims import Account, call, connect, hang_up, refusal
from tests.support.journal import reading

from reprise.runtime.ports import claim_port
from reprise_contracts.sip import sdp
from reprise_contracts.sms import carried
from reprise_contracts.sms.text import join

PSAP_HOST = "127.0.0.31"


async def suspend(ims, phone, value="yes"):
    await ims.provision(Account({"number": phone.number, "suspended": value}))


@pytest.mark.parametrize("ifc", ["default", "none"])
async def test_a_registered_phone_is_cut_off_at_once_and_comes_back_at_once(ims, ifc):
    alice, bob = await ims.registered(await ims.subscriber("alice", ifc=ifc), "bob")
    await call(alice, bob)
    await suspend(ims, alice)
    for outgoing, status in (
        (await alice.invite(bob), 403),
        (await alice.message(bob, "hello"), 403),
        (await bob.invite(alice), 480),
        (await bob.message(alice, "hello"), 480),
    ):
        assert "is suspended" in refusal(await outgoing.expect(status), status)
    await alice.register()
    await suspend(ims, alice, "no")
    await call(bob, alice)
    await call(alice, bob)


async def test_an_sms_that_only_looks_like_an_emergency_reaches_nobody(ims):
    alice = await Handset.of(ims, "alice", suspended="yes", ifc="none")
    bob = await Handset.of(ims, "bob")
    disguised = await alice.send(alice.pdu("112", "hello"), uri=f"tel:{bob.number}")
    await disguised.expect(380)  # the edge turns the refusal into advice to call
    await (await alice.send(alice.pdu(bob, "hello"), uri="tel:112")).expect(403)
    await (await alice.send(alice.pdu(bob, "hello"))).expect(403)
    assert "MESSAGE" not in bob.agent.received()


async def test_a_handsets_sms_is_not_delivered_to_a_suspended_subscriber(ims):
    alice, bob = await Handset.of(ims, "alice"), await Handset.of(ims, "bob", suspended="yes")
    await alice.exchange(alice.pdu(bob, "first"))
    await queue_when(ims.network, bob.number, lambda queue: not queue.texts)
    await suspend(ims, bob, "no")
    await alice.submit(bob, "second")
    assert await bob.read() == "second"


@pytest.mark.slow
async def test_trace_says_why(ims):
    alice = await ims.registered(await ims.subscriber("alice", suspended="yes"))
    await (outgoing := await alice.invite("tel:+447700900999")).expect(403)
    async with reading(ims.network) as journal:
        await journal.call(outgoing.request.call_id, 1)
    said = (await ims.network.cli("trace", outgoing.request.call_id)).stdout
    assert "is suspended" in said and "Check `suspended`" in said


@pytest.mark.slow
async def test_emergency_calls_and_texts_pass_and_the_psap_gets_back(start_network):
    with claim_port() as trunk, claim_port() as port:
        psaps = [{"name": "national", "uri": f"sip:sos@{PSAP_HOST}:{port}", "text": True}]
        rules = [{"match": "555", "to": "112", "classes": ["staff"]}]
        listen = {"trunk": f"127.0.0.1:{trunk}"}
        network = await start_network({"listen": listen, "psap": psaps, "rule": rules})
        async with Region(network) as area:
            options = {"host": PSAP_HOST, "port": port, "proxy": ("127.0.0.1", trunk)}
            psap = await area.agent(f"sip:sos@{PSAP_HOST}", **options)
            alice = await Handset.of(area, "alice", suspended="yes", **{"class": "staff"})

            for dialled in SOS, f"sip:555@{area.domain}":
                outgoing, incoming = await connect(alice.agent, psap, dialled)
                assert alice.number in incoming.request.get("p-asserted-identity")
                await hang_up(outgoing, psap)
            await call(psap, alice.agent, f"tel:{alice.number}")

            await alice.submit("112", "help")
            dialog = await psap.expect("INVITE")
            assert alice.number in dialog.request.get("p-asserted-identity")
            await dialog.reply(200, {"Content-Type": sdp.CONTENT_TYPE}, dialog.request.body)
            await (said := await dialog.expect("MESSAGE")).reply(200)
            assert join(carried.user_data_in(said.request)) == "help"
            reply = await dialog.send("MESSAGE", {"Content-Type": "text/plain"}, b"coming")
            await reply.expect(202)
            assert await alice.read() == "coming"
