"""What the phone tells a registrar."""

import asyncio

from tests.unit.test_agent import accept

from reprise.endpoints.agent import Password, UserAgent
from reprise.endpoints.phone.line import Line
from reprise.endpoints.phone.options import Options


async def test_switching_off_leaves_the_emergency_registration_to_expire():
    async with UserAgent("sip:registrar@test.invalid") as registrar:
        server, credentials = (registrar.host, registrar.port), Password("alice", "secret")
        line = Line(Options(server, "sip:alice@test.invalid", credentials, patience_s=20), print)

        async def use():
            async with line.agent:
                line.open()
                await line.register_for_emergency()
                await line.close()

        using = asyncio.create_task(use())
        sent = [(await accept(registrar)).request for _ in range(3)]
        await using
        assert registrar.received() == ["REGISTER"] * 3
    told = [
        ("sos" in each.addresses("contact")[0].uri.params, each.get("expires")) for each in sent
    ]
    assert told == [(False, "600"), (True, "3600"), (False, "0")]
