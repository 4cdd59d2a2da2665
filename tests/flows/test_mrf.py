"""Calls to the MRF's echo test, as handsets make them."""

import pytest
from tests.support.ims import Ims
from tests.support.rtp_end import RtpEnd

ECHO = "tel:*43"


@pytest.fixture(scope="module")
async def network(start_network):
    return await start_network({"mrf": {"echo": "*43"}})


@pytest.fixture
async def ims(network):
    async with Ims(network) as view:
        yield view


async def test_a_caller_hears_itself_and_hangs_up_with_a_key(ims):
    alice = await ims.registered("alice")
    with RtpEnd(440) as end:
        call = await alice.invite(ECHO, body=end.offer())
        end.settle(await call.expect(200))
        await call.ack()
        await end.hears(440)
        end.press("#")
        await (await call.expect("BYE")).reply(200)
