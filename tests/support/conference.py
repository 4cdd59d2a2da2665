"""People in conferences: a user agent with a voice, and what a handset does to merge its calls."""

from urllib.parse import quote

from tests.support.ims import Ims
from tests.support.rtp_end import RtpEnd
from tests.support.servers import trunk_of

from reprise.runtime.settings import endpoint
from reprise_contracts import xml


class Venue(Ims):
    @property
    def factory(self):
        return f"sip:mmtel@conf-factory.{self.domain}"

    def voiced(self, agent, tone_hz, codec="PCMU"):
        """`agent.voice` is its RtpEnd."""
        agent.voice = self._phones.enter_context(RtpEnd(tone_hz, codec, host=agent.host))
        agent.media_port = agent.voice.session.port
        return agent

    async def person(self, name, tone_hz=None, codec="PCMU", **columns):
        phone = await self.registered(await self.subscriber(name, **columns))
        return self.voiced(phone, tone_hz, codec)

    async def carrier(self, number, tone_hz=None):
        """A caller or a callee behind the first peer."""
        host, port = endpoint(self.network.settings.peer[0].address)
        agent = await self.agent(f"sip:{number}@{host}", host=host, port=port, proxy=trunk_of(self))
        return self.voiced(agent, tone_hz)


async def dial(phone, uri, headers=()):
    """Up to its ACK. The phone's voice is in that call."""
    call = await phone.invite(uri, headers, phone.voice.offer())
    phone.voice.settle(await call.expect(200))
    await call.ack()
    return call


async def pick_up(phone):
    incoming = await phone.expect("INVITE")
    await incoming.reply(200, body=phone.voice.answer(incoming.request))
    await incoming.expect("ACK")
    return incoming


async def follow_the_merge(phone, direction="sendrecv"):
    """Answer the INVITE with no offer by which the conference takes the call over."""
    incoming = await phone.expect("INVITE")
    assert incoming.request.in_dialog and not incoming.request.body
    await incoming.reply(200, body=phone.voice.offer(direction))
    phone.voice.settle((await incoming.expect("ACK")).request)
    return incoming


def replacing(uri, dialog_id):
    """Refer-To as Android writes it, for the dialog as the handset has it."""
    call_id, own_tag, far_tag = dialog_id
    replaces = quote(f"{call_id};to-tag={far_tag};from-tag={own_tag}", safe="")
    return f"<{uri};method=INVITE?Replaces={replaces}>"


async def refer(call, target):
    await (await call.send("REFER", {"Refer-To": target})).expect(202)


async def outcome(call):
    """The last NOTIFY's fragment of a REFER in this call."""
    fragments = []
    while True:
        await (notify := await call.expect("NOTIFY")).reply(200)
        if notify.request.get("event").startswith("refer"):
            fragments.append(notify.request.body.decode())
            if notify.request.get("subscription-state").startswith("terminated"):
                assert fragments[:-1] == ["SIP/2.0 100 Trying\r\n"]
                return fragments[-1]


async def cause_of_bye(call):
    await (bye := await call.expect("BYE")).reply(200)
    return bye.request.get("reason")


def statuses_in(notify):
    users = xml.parse(notify.body).findall("{*}users/{*}user")
    return {user.get("entity"): user.findtext("{*}endpoint/{*}status") for user in users}


async def told(subscription, *statuses):
    """Take NOTIFYs until one lists users with these statuses. Gives them by entity."""
    while True:
        await (notify := await subscription.expect("NOTIFY")).reply(200)
        version = int(xml.parse(notify.request.body).get("version"))
        assert version == getattr(subscription, "version", 0) + 1
        subscription.version = version
        if tuple((found := statuses_in(notify.request)).values()) == statuses:
            return found
