"""What a Samsung and a Qualcomm handset really sent, through a live network, without IPsec."""

from contextlib import AsyncExitStack

import pytest
from lxml import etree
from tests.support import policy
from tests.support.captures import DOMAIN, OPC, K, Replay, imsi, number, require_loopback
from tests.support.scscfs import CALM

from reprise.cli.scratch import ScratchNetwork
from reprise_contracts.sip import digest

MAKES = [("samsung", 3), ("qualcomm", 5)]


@pytest.fixture(scope="module")
async def pcrf():
    async with policy.running("rx") as double:
        yield double


@pytest.fixture(scope="module")
async def network(shared, pcrf, tmp_path_factory):
    rows = [f"{number(digit)},{imsi(digit)},{K.hex()},{OPC.hex()}" for digit in (3, 4, 5)]
    settings = {"domain": DOMAIN, "ipsec": {"enabled": False}, "restoration": {"silence": CALM}}
    settings |= pcrf.settings
    subscribers = "\n".join(["number,imsi,k,opc", *rows])
    folder = tmp_path_factory.mktemp("ims")
    async with ScratchNetwork(folder, settings, subscribers, restart=False) as network:
        yield network


@pytest.fixture
async def handset(shared, network):
    async with AsyncExitStack() as held:

        async def switch_on(make, digit, *, register=True, **options):
            replay = Replay(shared / "data/handsets", network.sip, make, digit)
            await held.enter_async_context(replay)
            if register:
                await replay.register(**options)
            return replay

        yield switch_on


def check_passed_on(sent, got):
    """The far side gets all that is meant for it, and nothing about the sender's access."""
    assert got.body == sent.body
    for header in ("rseq", "rack", "cseq", "call-id", "session-expires", "allow", "content-type"):
        assert got.get(header) == sent.get(header), header
    assert got.tokens("require") == [tag for tag in sent.tokens("require") if tag != "sec-agree"]
    assert {*got.tokens("supported")} >= {*sent.tokens("supported")} - {"sec-agree"}
    hidden = {"security-client", "security-verify", "proxy-require", "p-access-network-info"}
    assert not {*hidden, "p-preferred-identity"} & {*got.keys}
    assert b"urn:gsma:imei" not in bytes(got)
    if sent.has("contact"):
        features = sent.addresses("contact")[0].params
        features.pop("+sip.instance", None)
        assert got.addresses("contact")[0].params == features


def asserted(message):
    return {each.uri.name for each in message.addresses("p-asserted-identity")}


@pytest.mark.parametrize("host", ["192.168.101.5", "ims.example.org", "0015555550104"])
def test_a_message_that_names_an_outside_host_is_not_sent(host):
    for line in (f"INVITE sip:1;a=b@{host};user=phone SIP/2.0", f"Route: <sip:{host};lr>"):
        with pytest.raises(AssertionError, match="outside"):
            require_loopback(line)


@pytest.mark.parametrize(("make", "digit"), MAKES)
async def test_a_handset_registers_with_aka_and_watches_its_registration(handset, make, digit):
    phone = await handset(make, digit, register=False)
    challenge, accepted = await phone.register(udp=True)
    offer = digest.parse(challenge.get("www-authenticate"))
    assert offer["algorithm"] == "AKAv1-MD5" and not {"ck", "ik"} & {*offer}
    assert not challenge.has("security-server")
    assert {each.uri.name for each in accepted.addresses("p-associated-uri")} == {number(digit)}
    [contact] = accepted.addresses("contact")
    assert contact.uri.host == phone.host and 0 < int(contact.params["expires"]) <= 600_000
    assert f"urn:gsma:imei:00000000-00000{digit}-0" in contact.params["+sip.instance"]

    subscribe = await phone.begin("subscribe-reg")
    assert 0 < int((await phone.response(subscribe, 200)).get("expires")) <= 600_000
    notify = await phone.request("NOTIFY")
    assert notify.get("subscription-state").startswith("active")
    active = etree.fromstring(notify.body).findall(".//{*}contact[@state='active']/{*}uri")
    assert {each.text for each in active} == {contact.target}
    await (phone.answer("200-notify", notify) if make == "samsung" else phone.accept(notify))

    # The subscription has outlived that answer, and follows the IMEI to its next address.
    later = await (await handset(make, digit)).request("NOTIFY")
    assert later.call_id == subscribe.call_id and later.cseq > notify.cseq


async def test_two_samsungs_set_up_a_call_with_preconditions_and_both_bearers(handset, pcrf):
    caller, callee = await handset("samsung", 4, udp=True), await handset("samsung", 3)

    invite = await caller.begin("invite-preconditions")
    check_passed_on(invite, incoming := await callee.request("INVITE"))
    assert asserted(incoming) == {number(4)} and b"a=des:qos mandatory" in incoming.body

    sent = await callee.answer("183", incoming)
    check_passed_on(sent, progress := await caller.response(invite, 183))
    assert progress.get("rseq") == "1"
    for phone in (caller, callee):  # each has its bearer before it is asked to confirm that
        (audio,) = pcrf.call_of(phone).streams.values()
        assert (audio.kind, audio.status, len(audio.filters)) == ("audio", "ENABLED", 4)
        assert 0 < audio.downlink_bps < 80_000  # from its b=AS

    prack = await caller.follow("prack", progress)
    check_passed_on(prack, got := await callee.request("PRACK"))
    assert got.get("rack") == "1 1 INVITE"
    await callee.accept(got)
    await caller.response(prack, 200)

    update = await caller.follow("update", progress)
    check_passed_on(update, got := await callee.request("UPDATE"))
    check_passed_on(await callee.answer("200-update", got), await caller.response(update, 200))

    check_passed_on(await callee.answer("180", incoming), await caller.response(invite, 180))
    sent = await callee.answer("200-invite", incoming)
    check_passed_on(sent, answered := await caller.response(invite, 200))
    check_passed_on(await caller.follow("ack", answered), await callee.request("ACK"))
    assert not any(pcrf.call_of(phone).forking for phone in (caller, callee))


async def test_a_samsung_that_dials_in_a_foreign_context_reaches_a_qualcomm(handset, pcrf):
    caller, callee = await handset("samsung", 3), await handset("qualcomm", 5)

    invite = await caller.begin("invite-phone-context")
    check_passed_on(invite, incoming := await callee.request("INVITE"))
    assert asserted(incoming) == {number(3)}  # it asked for its IMSI, which is barred

    sent = await callee.answer("200-invite", incoming)
    check_passed_on(sent, answered := await caller.response(invite, 200))
    assert asserted(answered) == set()  # it answered with Privacy: id
    assert all(pcrf.call_of(phone).streams[1].kind == "audio" for phone in (caller, callee))


async def test_a_handset_that_answers_its_challenge_over_tcp_goes_on_over_udp(handset):
    phone = await handset("qualcomm", 5, tcp=True)
    await phone.response(await phone.begin("subscribe-reg"), 200)
    assert (await phone.request("NOTIFY")).get("subscription-state").startswith("active")


async def test_a_qualcomm_that_registered_over_udp_calls_over_tcp(handset):
    caller, callee = await handset("qualcomm", 5), await handset("samsung", 3)

    invite = await caller.begin("invite")
    check_passed_on(invite, incoming := await callee.request("INVITE"))
    assert asserted(incoming) == {number(5)}

    check_passed_on(await callee.answer("180", incoming), await caller.response(invite, 180))
    check_passed_on(await callee.answer("200-invite", incoming), await caller.response(invite, 200))
