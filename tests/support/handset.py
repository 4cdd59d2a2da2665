"""A handset that sends and takes SMS over IP: our user agent, and the codec."""

import asyncio
import itertools

from tests.support.ims import account
from tests.support.trails import PATIENCE_S, looking_on

from reprise_contracts.log.texts import TEXTS
from reprise_contracts.sms import rp, tp
from reprise_contracts.sms.text import split

CENTRE = "+447785016005"


def cpim(content):
    """Around a part with its headers, as Linphone sends it."""
    return (
        b"From: <sip:a@example.net>\r\nTo: <sip:b@example.net>\r\n"
        b"NS: imdn <urn:ietf:params:imdn>\r\nimdn.Message-ID: 1\r\n\r\n" + content
    )


class Handset:
    def __init__(self, agent):
        self.agent, self.number = agent, agent.number
        self._references = itertools.count(1)
        self._unread = []

    @classmethod
    async def of(cls, ims, who, *tags, register=True, **columns):
        """For an account, or for a new subscriber of this name."""
        owner = await ims.subscriber(who, **columns) if isinstance(who, str) else who
        agent = await ims.phone(owner)
        agent.registration.params |= dict.fromkeys(("+g.3gpp.smsip", *tags))
        if register:
            await agent.register()
        return cls(agent)

    def pdu(self, to, text, *, reference=None, centre=CENTRE, **options):
        """RP-DATA for a text that fits in one SMS, or for user data."""
        (data,) = split(text, 0) if isinstance(text, str) else (text,)
        reference = reference or next(self._references)
        to = getattr(to, "number", to)
        return rp.Data(reference, True, centre, tp.Submit(reference, to, data, **options))

    async def send(self, pdu, headers=(), uri=f"tel:{CENTRE}"):
        return await self.agent.send("MESSAGE", uri, headers, pdu, rp.CONTENT_TYPE)

    async def exchange(self, pdu, headers=(), uri=f"tel:{CENTRE}"):
        """Send a PDU, and give the RP-ACK or RP-ERROR that answers it."""
        outgoing = await self.send(pdu, headers, uri)
        await outgoing.expect(202)
        report = await self._next(outgoing.request.call_id)
        await report.reply(200)
        return rp.read(report.request.body)

    async def submit(self, to, text, headers=(), **options):
        pdu = self.pdu(to, text, **options)
        report = await self.exchange(pdu, headers)
        assert isinstance(report, rp.Ack) and report.reference == pdu.reference, report
        return pdu

    async def offered(self):
        """The next MESSAGE that is no report, still unanswered."""
        return await self._next("")

    async def take(self, incoming, cause=None):
        """Answer it and report on it. Gives its TPDU."""
        await incoming.reply(200)
        await (await self.report(incoming, cause)).expect(202)
        return rp.read(incoming.request.body).tpdu

    async def report(self, incoming, cause=None):
        request, reference = incoming.request, rp.read(incoming.request.body).reference
        pdu = rp.Error(reference, True, cause) if cause else rp.Ack(reference, True)
        gateway = request.addresses("p-asserted-identity")[0].target
        return await self.send(pdu, {"In-Reply-To": request.call_id}, gateway)

    async def receive(self):
        return await self.take(await self.offered())

    async def read(self):
        return (await self.receive()).user_data.text

    async def _next(self, in_reply_to):
        while True:
            for incoming in self._unread:
                if incoming.request.get("in-reply-to") == in_reply_to:
                    self._unread.remove(incoming)
                    return incoming
            self._unread.append(await self.agent.expect("MESSAGE"))


async def handsets(ims, *names):
    await ims.provision(*(owners := [account(name) for name in names]))
    return [await Handset.of(ims, owner) for owner in owners]


async def queue_when(network, key, holds):
    """Wait until the queue in the log is such, and give it."""
    async with looking_on(network) as onlooker, asyncio.timeout(PATIENCE_S):
        while not holds(queue := (await onlooker.log.load(TEXTS, key)).state):
            await asyncio.sleep(0.02)
    return queue
