"""Calls to voicemail, with sound. Each prompt is a short beep, and those that matter differ."""

import asyncio
from contextlib import AsyncExitStack, asynccontextmanager

import pytest
from tests.flows.test_ut import ALWAYS, PREFIXES, Lab, android_rule
from tests.support import tones
from tests.support.ims import account
from tests.support.rtp_end import RtpEnd
from tests.support.voicemail import PITCH, beeps

from reprise.cli.options import Target
from reprise.cli.scratch import until
from reprise.cli.subscribers import remove
from reprise.runtime.ports import claim_port
from reprise.runtime.settings import endpoint

LIMITS = {"max_seconds": 3, "max_messages": 2, "sms": False}

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
async def rig(start_network, tmp_path_factory):
    with claim_port() as trunk, claim_port() as carrier, claim_port() as ut:
        yield await start_network(
            {
                "country": "GB",
                "listen": {"trunk": f"127.0.0.1:{trunk}", "ut": f"127.0.0.1:{ut}"},
                "peer": [{"name": "carrier", "address": f"127.0.0.9:{carrier}"}],
                "voicemail": LIMITS,
                "prompts": beeps(tmp_path_factory.mktemp("prompts")),
            }
        )


@pytest.fixture
async def ims(rig):
    async with Lab(rig) as view, AsyncExitStack() as view.held:
        yield view


@asynccontextmanager
async def calling(phone, to, tone_hz=None, codec="PCMU", headers=()):
    with RtpEnd(tone_hz, codec) as end:
        end.call = await phone.invite(to, headers, end.offer())
        end.settle(await end.call.expect(200))
        await end.call.ack()
        yield end


def said(end):
    return {name for name, hz in PITCH.items() if tones.seconds_of(end.heard, hz) >= 0.1}


async def hears(end, hertz, seconds=0.1):
    await until(lambda: tones.seconds_of(end.heard, hertz) >= seconds)


async def to_the_end(end):
    await (bye := await end.call.expect("BYE")).reply(200)
    return bye.request


async def speak(end):
    """For a second after the tone."""
    await hears(end, 1000)
    end.forget()
    await until(lambda: len(end.heard) > end.rate)


async def leave(phone, to, tone_hz, codec="PCMU", headers=(), key=""):
    """Gives the prompts that the caller heard."""
    async with calling(phone, to, tone_hz, codec, headers) as end:
        if key:
            await speak(end)
            end.press(key)
        await to_the_end(end)
        return said(end)


async def away(ims, **columns):
    """A registered user whose every call goes to voicemail."""
    return await ims.registered(await ims.subscriber("bob", forward_always="voicemail", **columns))


async def summary(phone):
    subscription = await phone.subscribe(phone, "message-summary", 0)
    await (notify := await subscription.expect("NOTIFY")).reply(200)
    return notify.request.body.decode().split("Voice-Message: ")[1][:3]


async def told_of_one(phone):
    subscription, body = await phone.subscribe(phone, "message-summary"), b""
    while b"Voice-Message: 1/0" not in body:
        await (notify := await subscription.expect("NOTIFY")).reply(200)
        body = notify.request.body


async def refused(phone, to, headers=()):
    """The status, the cause, and the prompts that came before them."""
    with RtpEnd() as end:
        call = await phone.invite(to, headers, end.offer())
        end.settle(await call.expect(183))
        response = await call.final()
        return response.status, response.get("warning"), said(end)


async def test_messages_are_left_repeated_skipped_and_deleted(ims):
    bob, (alice, carol) = await away(ims, withhold=True), await ims.registered("alice", "carol")
    own = f"sip:*97@{ims.domain}"
    heard = await asyncio.gather(leave(alice, bob, 440, "G722", key="#"), leave(bob, own, None))
    assert heard == [{"saved"}, {"none"}]
    assert await leave(carol, bob, 700, "PCMA", {"Privacy": "id"}) == {"too-long", "saved"}
    assert await summary(bob) == "2/0"

    status, cause, prompts = await refused(alice, bob)
    assert (status, prompts) == (486, {"full"}) and "is full, with 2 messages" in cause
    traced = await ims.network.cli("trace", alice.number)
    assert "is full, with 2 messages" in " ".join(traced.stdout.split())

    async with calling(bob, own) as end:
        await hears(end, 440, 0.3)
        await end.hears_silence()
        assert said(end) == {"from"}
        end.forget()
        end.press("1")
        await hears(end, 440, 0.3)
        end.forget()
        end.press("9")
        await hears(end, 700)
        assert said(end) == {"withheld"}
        end.press("7")
        await to_the_end(end)
    assert await summary(bob) == "0/1"


async def test_silence_is_not_kept_and_a_message_for_a_removed_user_is_not_called_saved(ims):
    async def too_late():
        with RtpEnd(440) as end:
            end.call = await carol.invite(gone, body=end.offer())
            end.settle(await end.call.expect(200))
            await remove(gone.number, target=Target(data=ims.network.data))
            await end.call.ack()
            await to_the_end(end)
            return said(end) - {"too-long"}

    bob, gone, (alice, carol) = await away(ims), await away(ims), await ims.registered("al", "cy")
    ends = await asyncio.gather(leave(alice, bob, None, key="#"), too_late())
    assert ends == [{"nothing-heard"}, {"not-saved"}]
    assert await summary(bob) == "0/0"


async def test_another_networks_caller_leaves_a_message_and_nobody_reaches_anothers_mailbox(ims):
    settings, own = ims.network.settings, f"sip:*97@{ims.domain}"
    await ims.provision(bob := account("bob", forward_unreachable="*97", outgoing="none"))
    host, port = endpoint(settings.peer[0].address)
    trunk = endpoint(settings.listen.trunk)
    peer = await ims.agent(f"sip:{bob.number}@{host}", host=host, port=port, proxy=trunk)
    async with calling(peer, f"sip:{bob.number}@{ims.domain}", 440) as end:
        await speak(end)
        await (await end.call.send("BYE")).expect(200)
    await told_of_one(await ims.registered(bob))

    alice, claim = await ims.registered("alice"), {"P-Asserted-Identity": f"<tel:{bob.number}>"}
    for caller, uri in (
        (peer, own),
        (peer, f"{own};cause=302"),
        (alice, f"{own};mailbox={bob.number}"),
        (alice, f"{own};target=sip:{bob.number}%40{ims.domain};cause=486"),
    ):
        assert (await (await caller.invite(uri, claim)).final()).status == 403
    assert await leave(alice, own, None, headers=claim) == {"none"}


async def test_a_reload_changes_the_limit_on_all_mailboxes_together(ims):
    bob, eve, callers = await away(ims), await away(ims), await ims.registered(*"abcd")
    await asyncio.gather(
        *(leave(each, to, 440, key="#") for each, to in zip(callers, (bob, eve) * 2, strict=True))
    )
    ims.network.rewrite(voicemail=LIMITS | {"total_minutes": 1})
    assert (await ims.network.cli("reload")).returncode == 0
    try:
        status, cause, _ = await refused(callers[0], await away(ims))
        assert status == 480 and "voicemail.total_minutes" in cause
    finally:
        ims.network.rewrite(voicemail=LIMITS)
        await ims.network.cli("reload")


async def test_a_handset_sets_it_by_ut_and_a_stopping_mrf_saves_what_was_said(ims):
    (bob, ask), alice = await ims.handset(), await ims.registered("alice")
    for target in (f"sip:voicemail@{ims.domain}", f"tel:*97;phone-context={ims.domain}"):
        assert (await ask("PUT", ALWAYS + PREFIXES, android_rule(target))).status_code == 200
        assert (await ims.show(bob))["forward_always"] == "voicemail"
    async with calling(alice, bob, 440) as end:
        await speak(end)
        await asyncio.gather(ims.network.terminate("mrf"), to_the_end(end))
    await ims.network.start("mrf")
    await told_of_one(bob)
