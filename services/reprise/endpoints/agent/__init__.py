"""A SIP user agent, for phones, PSAPs, peers, load drivers and tests.

async with UserAgent("sip:alice@ims.example.net", proxy=edge, credentials=password) as alice:
    await alice.register()
    call = await alice.invite("tel:+447700900002")
    await call.expect(200)
    await call.ack()
    bye = await call.send("BYE")
    await bye.expect(200)
"""

from reprise.runtime.agent.agent import UserAgent
from reprise.runtime.agent.credentials import Password, Sim
from reprise.runtime.agent.exchanges import Incoming, Outgoing
from reprise.runtime.agent.inbox import UnexpectedError
from reprise.runtime.agent.registration import Registration

__all__ = [
    "Incoming",
    "Outgoing",
    "Password",
    "Registration",
    "Sim",
    "UnexpectedError",
    "UserAgent",
]
