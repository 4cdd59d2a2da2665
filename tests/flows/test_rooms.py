"""Conferences that are dialled: who hears whom, PINs, limits, and calling a group in."""

import pytest
from tests.support.conference import Venue, cause_of_bye, dial, outcome, pick_up, refer, told
from tests.support.ims import account
from tests.support.tones import VOICES

from reprise.cli.options import Target
from reprise.ops.monitoring import metrics
from reprise.ops.operator import connect
from reprise.runtime.ports import claim_port

pytestmark = pytest.mark.slow

CARRIER, MOBILE = "127.46.0.1", "+33199000001"
CREW = [account(name) for name in ("chief", "mate")] + [account("cook", incoming="internal")]
ROOMS = [
    {"number": "8000", "name": "Bridge"},
    {"number": "8001", "pin": "4711"},
    {"number": "8002", "max_participants": 2},
    {"number": "8003", "name": "Muster", "ring": ["2000"]},
    {"number": "8004"},
]


@pytest.fixture(scope="module")
async def network(start_network):
    with claim_port() as trunk:
        yield await start_network(
            {
                "listen": {"trunk": f"127.0.0.1:{trunk}"},
                "peer": [{"name": "carrier", "address": f"{CARRIER}:{trunk}", "prefixes": ["+33"]}],
                "group": [{"number": "2000", "members": [*(e.number for e in CREW), MOBILE]}],
                "rule": [{"match": r"\+3389.*", "refuse": True}],
                "room": ROOMS,
                "workers": {"mrf": 2},
                "limits": {"guesses": 4},
            }
        )


@pytest.fixture
async def ims(network):
    async with Venue(network) as made:
        yield made


async def test_each_hears_all_but_itself_and_is_told_who_comes_holds_and_goes(ims):
    alice, bob = await ims.person("alice", 440, "G722"), await ims.person("bob", 700, "PCMA")
    carol = await ims.person("carol", 1150)
    calls = [await dial(each, "tel:8000") for each in (alice, bob)]
    (focus,) = calls[0].response.addresses("contact")
    assert "isfocus" in focus.params
    await (await carol.subscribe(focus.target, "conference")).expect(403)
    watch = await alice.subscribe(focus.target, "conference")
    await told(watch, "connected", "connected")
    calls.append(await dial(carol, "tel:8000", {"Privacy": "id"}))
    *named, hidden = await told(watch, "connected", "connected", "connected")
    assert named == [f"sip:{each.number}@{ims.domain}" for each in (alice, bob)]
    assert hidden == "sip:anonymous1@anonymous.invalid"
    for each in alice, bob, carol:
        await each.voice.hears(*{*VOICES[:3]} - {each.voice.tone_hz})

    hold = await calls[1].send("INVITE", body=bob.voice.offer("sendonly"))
    bob.voice.settle(await hold.expect(200))
    await hold.ack()
    await told(watch, "connected", "on-hold", "connected")
    await alice.voice.hears(1150)
    async with connect(Target(data=ims.network.data).access()) as operator:
        lines = (await metrics.exposition(operator)).decode().splitlines()
    counts = [each for each in lines if each.startswith("reprise_conference_participants{")]
    assert sorted(each.split()[-1] for each in counts) == ["0.0", "3.0"]

    await (await calls[2].send("BYE")).expect(200)
    await told(watch, "connected", "on-hold", "disconnected")
    await (await calls[0].send("BYE")).expect(200)
    last = await watch.expect("NOTIFY")
    assert last.request.get("subscription-state") == "terminated;reason=noresource"
    await (await calls[1].send("BYE")).expect(200)


async def test_only_the_right_pin_lets_a_caller_in_and_guessing_is_slow(ims):
    alice, bob = await ims.person("alice", 440), await ims.person("bob", 700)
    guesser = await ims.person("eve", 1150)
    calls = [await dial(each, "tel:8001") for each in (alice, bob, guesser)]
    alice.voice.press("4711#")
    bob.voice.press("47#4711#")
    guesser.voice.press("1#2#3#")
    assert "the right PIN for the room 8001 was not given" in await cause_of_bye(calls.pop())
    again = await dial(guesser, "tel:8001")
    guesser.voice.press("4#4711#")
    assert "too many wrong PINs" in await cause_of_bye(again)
    refused = await (await guesser.invite("tel:8001")).expect(403)
    assert "try again in" in refused.get("warning")
    await alice.voice.hears(700)
    for call in calls:
        await (await call.send("BYE")).expect(200)


async def test_a_full_room_says_so_in_the_trace_and_a_reload_enlarges_it(ims):
    alice, bob, carol = [await ims.person(name) for name in ("alice", "bob", "carol")]
    calls = [await dial(each, "tel:8002") for each in (alice, bob)]
    refused = await (await carol.invite("tel:8002")).expect(486)
    assert "the room 8002 is full: it has places for 2" in refused.get("warning")
    traced = await ims.network.cli("trace", refused.call_id)
    assert "the room 8002 is full" in traced.stdout
    ims.network.rewrite(room=[*ROOMS[:2], {"number": "8002", "max_participants": 3}, *ROOMS[3:]])
    await ims.network.cli("reload")
    for call in (*calls, await dial(carol, "tel:8002")):
        await (await call.send("BYE")).expect(200)


async def test_the_first_caller_calls_the_group_in_and_an_outside_member_must_press_1(ims):
    await ims.provision(*CREW)
    chief, mate, cook = await ims.registered(*CREW)
    ims.voiced(chief, 440), ims.voiced(cook, 700)
    mobile = await ims.carrier(MOBILE, 1150)
    call = await dial(chief, "tel:8003")
    await (await mate.expect("INVITE")).reply(180)
    summoned = await pick_up(cook)
    assert summoned.request.from_.display == '"Muster"'
    outside = await pick_up(mobile)
    await chief.voice.hears(700)
    mobile.voice.press("1")
    await chief.voice.hears(700, 1150)
    assert "INVITE" not in chief.received()

    for each in call, summoned, outside:
        await (await each.send("BYE")).expect(200)
    await mate.expect("CANCEL")


@pytest.mark.parametrize(
    ("columns", "target", "words"),
    [
        ({"outgoing": "internal"}, f"tel:{MOBILE}", "603"),
        ({}, "tel:+33899000001", "403"),
        ({}, "tel:8004", "403"),
        ({}, f"tel:{MOBILE}?Replaces=a%3Bto-tag%3D1%3Bfrom-tag%3D2", None),
    ],
    ids=["barred", "refused by a rule", "the room itself", "allowed"],
)
async def test_a_refer_calls_only_where_its_sender_could(ims, columns, target, words):
    alice, far = await ims.person("alice", 440, **columns), await ims.carrier(MOBILE, 700)
    call = await dial(alice, "tel:8004")
    await refer(call, f"<{target}>")
    if words:
        assert (await outcome(call)).startswith(f"SIP/2.0 {words}")
        assert not far.received()
    else:
        called = await pick_up(far)
        assert called.request.get("replaces") == "a;to-tag=1;from-tag=2"
        assert (await outcome(call)).startswith("SIP/2.0 200")
    await (await call.send("BYE")).expect(200)
    assert words or "has left" in await cause_of_bye(called)


async def test_a_carriers_caller_may_talk_but_not_refer_or_see_who_is_there(ims):
    alice, far = await ims.person("alice", 440), await ims.carrier(MOBILE, 700)
    own, outside = await dial(alice, "tel:8004"), await dial(far, "tel:8004")
    await (await outside.send("REFER", {"Refer-To": "<tel:+33199000002>"})).expect(403)
    await (await outside.send("SUBSCRIBE", {"Event": "conference"})).expect(403)
    await (await far.invite(ims.factory)).expect(403)
    await (await own.send("REFER", {"Refer-To": "<tel:112>"})).expect(403)
    await (await own.send("REFER", {"Refer-To": f"<{far.uri};method=BYE>"})).expect(404)
    await (await own.send("SUBSCRIBE", {"Event": "presence"})).expect(489)
    await alice.voice.hears(700)
    for call in own, outside:
        await (await call.send("BYE")).expect(200)
