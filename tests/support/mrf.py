"""An application for the simulator's MRF, at `sip:lab@DOMAIN`, that does what a test tells it.

`lab-NAME` is a meeting, and `private` is for subscribers only.
"""

import asyncio
from types import SimpleNamespace

import pytest

from reprise.apps.mrf.application import Application
from reprise.apps.mrf.applications import APPLICATIONS
from reprise.cli.scratch import DOMAIN
from reprise.ims import mrf
from reprise.ims.claims import Claim
from reprise.ops.monitoring import journal
from reprise_contracts.explain.verdicts import verdict

LAB = f"sip:lab@{DOMAIN}"


@pytest.fixture
def lab(monkeypatch):
    """Set its `on_call`, which otherwise answers and waits."""

    async def answer(call):
        await call.answer()
        await call.ended()

    told = SimpleNamespace(on_call=answer)

    class Lab(Application):
        async def on_call(self, call):
            await told.on_call(call)

    def claim(settings, uri, names):
        if uri.name.partition("-")[0] in ("lab", "private"):
            meeting = uri.name.partition("-")[2]
            return Claim("lab", uri.name, "the lab", meeting, public=uri.name != "private")
        return None

    monkeypatch.setitem(APPLICATIONS, "lab", Lab)
    monkeypatch.setattr(mrf, "CLAIMANTS", [claim, *mrf.CLAIMANTS])
    return told


def hosts(ims):
    return [each for each in ims.world.processes if "mrf" in each.names]


def worker_in(process):
    return process.service("mrf").worker


def live(ims):
    return [call for each in hosts(ims) for call in worker_in(each).calls]


async def answered(phone, headers=(), body=None, to=LAB):
    call = await phone.invite(to, headers, body)
    await call.expect(200)
    await call.ack()
    return call


async def verdict_on(ims, call):
    await asyncio.sleep(1)  # for the journal's batch
    streams = ims.world.operator.log.streams
    return verdict(await journal.find_call(streams, call.request.call_id))


def handset_offer(codec="PCMA/8000", bearer=None):
    lines = ["v=0", "o=- 1 1 IN IP4 127.0.0.1", "s=-", "c=IN IP4 127.0.0.1", "t=0 0"]
    lines += ["m=audio 9 RTP/AVP 96", f"a=rtpmap:96 {codec}"]
    if bearer:
        lines += [f"a=curr:qos local {bearer}", "a=curr:qos remote none"]
        lines += ["a=des:qos mandatory local sendrecv", "a=des:qos optional remote sendrecv"]
    return "".join(f"{line}\r\n" for line in lines).encode()
