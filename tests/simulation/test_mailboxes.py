"""Mailboxes with no call to them: what is kept and erased, who is told, and what leads there."""

import asyncio
from random import Random

import pytest
from msgspec.structs import replace
from tests.simulation.stories import simulated
from tests.support.handset import Handset
from tests.support.ims import fresh_number, refusal

from reprise.apps.mrf.voicemail.store import RefusedError, Store
from reprise.ims import mailboxes
from reprise.runtime.base.errors import UnavailableError
from reprise_contracts.bus import subjects
from reprise_contracts.bus.provisioning import Provision, Remove
from reprise_contracts.log import mailbox
from reprise_contracts.log.mailbox import MAILBOXES, Speech
from reprise_contracts.subscriber import Edit

QUIET = {"voicemail": {"sms": False, "max_messages": 2}}
SPEECH = Speech(Random(1).randbytes(130_000), "+33123456789")  # two pieces


class Box:
    """A subscriber's mailbox, as a worker of the MRF has it."""

    @classmethod
    async def of(cls, ims, number):
        box, runtime = cls(), ims.world.hosting("lrf").assembly.runtime
        box.store, box.limits = Store(runtime), ims.world.settings.voicemail
        box.owner = await mailboxes.owner_of(runtime.log, number)
        return box

    async def leave(self, **limits):
        await self.store.save(self.owner, SPEECH, replace(self.limits, **limits))
        return (await self.store.messages(self.owner))[-1]

    async def contents(self):
        return [await self.store.speech(each) for each in await self.store.messages(self.owner)]


async def stored(ims, kind):
    await asyncio.sleep(3)
    return [each.data async for each in ims.world.operator.log.read(subjects.every(kind))]


async def told(subscription, status=200):
    await (incoming := await subscription.expect("NOTIFY")).reply(status)
    notify = incoming.request
    body = dict(line.split(": ") for line in notify.body.decode().splitlines())
    state = notify.get("subscription-state").partition(";expires")[0]
    return state, body.get("Messages-Waiting"), body.get("Voice-Message", "")[:3]


async def watching(phone, to=None, expires_s=600):
    subscription = await phone.subscribe(to or phone, "message-summary", expires_s)
    await subscription.expect(200)
    return subscription


async def renew(subscription, expires_s=600):
    headers = {"Event": "message-summary", "Expires": expires_s}
    return (await (await subscription.send("SUBSCRIBE", headers)).final()).status


async def edit(ims, name, **fields):
    done = await ims.world.operator.ask_hss(Provision([Edit(fields)], name=name))
    assert not done.faults
    return [each.text for each in done.warnings]


@simulated(QUIET)
async def test_a_phone_is_told_of_each_change_though_the_notifier_is_away(ims):
    bob = await ims.registered("bob")
    box, subscription = await Box.of(ims, bob.number), await watching(bob)
    assert await told(subscription) == ("active", "no", "0/0")
    (notifier := ims.world.hosting("mmtel")).kill()
    message = await box.leave()
    await notifier.start()
    assert await told(subscription) == ("active", "yes", "1/0")
    await box.store.mark_heard(box.owner, message.id)
    assert await told(subscription) == ("active", "no", "0/1")
    assert await renew(subscription) == 200
    assert await told(subscription) == ("active", "no", "0/1")
    await box.store.delete(box.owner, message.id)
    assert await told(subscription) == ("active", "no", "0/0")
    assert not await stored(ims, "recording")
    assert await renew(subscription, 0) == 200
    assert await told(subscription) == ("terminated;reason=timeout", "no", "0/0")
    assert await renew(subscription) == 481


@simulated(QUIET)
async def test_only_a_users_own_registered_phone_is_told(ims):
    alice, bob = await ims.registered("alice", "bob")
    prying = await alice.subscribe(bob, "message-summary")
    assert refusal(await prying.final(), 403) == "mmtel: a user may watch only its own mailbox"
    await told(forgotten := await watching(bob), 481)
    await told(subscription := await watching(bob, f"sip:*97@{ims.domain}"))
    assert await renew(forgotten) == 481
    await edit(ims, bob.number, password="another")
    await (await Box.of(ims, bob.number)).leave()
    assert await told(subscription) == ("terminated;reason=noresource", None, "")


@simulated({"voicemail": {}})
async def test_an_sms_shows_a_handsets_sign_and_another_takes_it_away(ims):
    bob = await Handset.of(ims, "bob")
    box = await Box.of(ims, bob.number)
    message = await box.leave()
    sign = (await bob.receive()).user_data
    assert (sign.dcs, sign.text) == (0xD8, "You have 1 new voice message. Call *97 to listen.")
    await box.store.mark_heard(box.owner, message.id)
    assert (await bob.receive()).user_data.dcs == 0xC0
    await box.store.delete(box.owner, message.id)
    assert len({data[:45] for data in await stored(ims, "mailing")}) == 2


@simulated(QUIET)
async def test_messages_are_sealed_and_racing_callers_cannot_overfill_a_mailbox(ims):
    box = await Box.of(ims, (await ims.subscriber("bob")).number)
    ends = await asyncio.gather(*(box.leave() for _ in range(3)), return_exceptions=True)
    assert [each.why for each in ends if isinstance(each, Exception)] == ["mailbox_full"]
    assert await box.contents() == [SPEECH, SPEECH]
    pieces = await stored(ims, "recording")
    assert len(pieces) == 4
    assert SPEECH.caller.encode() not in b"".join(pieces + await stored(ims, "mailbox"))


@simulated(QUIET)
async def test_a_save_whose_answer_is_lost_stores_the_message_once(ims, monkeypatch):
    box = await Box.of(ims, (await ims.subscriber("bob")).number)
    log = ims.world.hosting("lrf").assembly.runtime.log

    async def unanswered(appends):
        await type(log).append_all(log, appends)
        raise UnavailableError("the log")

    monkeypatch.setattr(log, "append_all", unanswered)
    await box.leave()
    assert await box.contents() == [SPEECH]


@simulated(QUIET)
async def test_an_old_message_is_overwritten_and_the_phone_is_told(ims, monkeypatch):
    monkeypatch.setattr("reprise.apps.mrf.voicemail.store._DAY", 1000)
    bob = await ims.registered("bob")
    await (await Box.of(ims, bob.number)).leave(keep_days=4)
    assert await told(subscription := await watching(bob)) == ("active", "yes", "1/0")
    assert await told(subscription) == ("active", "no", "0/0")
    assert not await stored(ims, "recording")


@simulated(QUIET)
async def test_messages_follow_a_new_number_and_go_with_the_subscriber(ims):
    old, new = (await ims.subscriber("bob")).number, fresh_number()
    await (former := await Box.of(ims, old)).leave()
    await edit(ims, old, number=new)
    await ims.subscriber("carol", number=old)
    with pytest.raises(RefusedError, match="no longer that subscriber's number"):
        await former.leave()  # a call that began before the change
    assert await (await Box.of(ims, old)).contents() == []
    assert len(await stored(ims, "recording")) == 2
    assert await (await Box.of(ims, new)).contents() == [SPEECH]

    ims.kill("mmtel")  # erasure needs the HSS alone
    await ims.world.operator.ask_hss(Remove(new))
    assert await stored(ims, "recording") == await stored(ims, "mailbox") == []


@simulated(QUIET)
async def test_a_code_forwards_to_voicemail_unless_a_subscriber_has_that_name(ims):
    async def after(code):
        dialled = await bob.invite(f"sip:{code.replace('#', '%23')}@{ims.domain}")
        assert (await dialled.final()).status == 603
        return (await ims.show(bob))["forward_busy"]

    bob = await ims.registered("bob")
    assert await edit(ims, bob.number, forward_always="voicemail", outgoing="none") == []
    for code in ("*90*97", "*90*97#", "*90**97#", "*90voicemail"):
        assert (await after(code), await after("*91")) == ("voicemail", "")

    coded = await ims.world.operator.ask_hss(
        Provision([Edit({"forward_busy": "*72"})], name=bob.number)
    )
    assert "*72 is a code" in coded.faults[0].text

    machine, alice = await ims.registered("machine", "alice")
    [warning] = await edit(ims, machine.number, identities=["voicemail"])
    assert "only those forwarded to *97 reach a mailbox" in warning
    assert await after("*90*97") == "*97"
    await edit(ims, bob.number, outgoing="all")
    await alice.invite(bob)
    await (await machine.expect("INVITE")).reply(486)


@simulated(
    QUIET
    | {
        "group": [{"number": "2000", "members": ["bob"]}],
        "psap": [{"name": "control", "ring": ["desk"]}],
    }
)
async def test_no_mailbox_takes_a_control_rooms_call_or_a_groups(ims):
    always = {"forward_always": "voicemail", "forward_busy": "voicemail"}
    bob = await ims.registered(await ims.subscriber("bob", user="bob", **always))
    desk, alice = await ims.registered(await ims.subscriber("desk", user="desk"), "alice")
    deflection = {"Contact": f"<sip:voicemail@{ims.domain}>"}
    for caller, to in ((desk, bob), (alice, f"sip:2000@{ims.domain}")):
        for status, headers, final in ((486, (), 486), (302, deflection, 480)):
            outgoing = await caller.invite(to)
            await (await bob.expect("INVITE")).reply(status, headers)
            assert (await outgoing.final()).status == final


def test_no_message_leaves_a_mailbox_without_being_overwritten():
    for seed in range(50):
        chance, box, unerased = Random(seed), MAILBOXES.initial, set()
        for step in range(40):
            id, doomed = str(chance.randrange(step + 1)), {each.id for each in box.doomed}
            left = mailbox.Left(mailbox.VoiceMessage(str(step), step, 1000, 1, 1000 + step))
            done = mailbox.Overwritten(tuple(doomed))
            others = [mailbox.Played(id), mailbox.Deleted(id, ""), mailbox.Opened(step)]
            box = MAILBOXES.apply(box, [event := chance.choice([left, left, done, *others])])
            unerased |= {str(step)} if event is left else set()
            unerased -= doomed if event is done else set()
            assert sorted(each.id for each in box.messages + box.doomed) == sorted(unerased)
            assert box.due_at or not unerased
