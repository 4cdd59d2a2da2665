"""An operator ends the call of two real softphones."""

import msgspec
import pytest
from tests.flows.test_records import LIGHT, operator_of, records_of
from tests.interop.test_baresip import SUBSCRIBERS
from tests.support.baresip import Baresip

from reprise.cli.scratch import ScratchNetwork
from reprise.ops import calls
from reprise.runtime.base.clock import now
from reprise_contracts.bus import subjects
from reprise_contracts.records import OpenCalls

pytestmark = pytest.mark.slow


async def test_baresips_outlast_the_checks_and_hang_up_at_the_operators_word(tool, tmp_path):
    settings = LIGHT | {"records": {"check": 0.5}}
    async with (
        ScratchNetwork(tmp_path / "ims", settings, SUBSCRIBERS) as network,
        Baresip(tool("baresip"), tmp_path / "caller", tone_hz=440) as caller,
        Baresip(tool("baresip"), tmp_path / "callee", tone_hz=1000) as callee,
        operator_of(network) as operator,
    ):
        for phone, user, transport in (caller, "alice", "udp"), (callee, "bob", "tcp"):
            await phone.register(
                f"{user}@{network.domain}", f"{user}-secret", network.sip, transport
            )
        for answered in (False, True):
            await caller.command("dial", "07700900002")
            await callee.expect("CALL_INCOMING")
            await caller.expect("CALL_RINGING")
            if answered:
                await callee.command("accept")
                await caller.expect("CALL_ESTABLISHED")
                await callee.expect("CALL_ESTABLISHED")
                await callee.command("reinvite")  # so that both ends have used a CSeq
                await until_checked(operator)
                await network.kill("edge")
                await callee.hears(caller.tone_hz)
                await until_checked(operator)
            (shown,) = await calls.live(operator)
            await calls.end(operator, shown.id)
            await caller.expect("CALL_CLOSED")
            await callee.expect("CALL_CLOSED")
        found = await records_of(network, None, 2)
    assert [(each.status, each.cause) for each in found] == [
        (487, "ended_by_operator"),
        (200, "ended_by_operator"),
    ]


async def until_checked(operator):
    """Until the edge notes that both ends have the call."""
    notes = await operator.bus.client.subscribe(subjects.open_calls("edge"))
    since = now()
    while True:
        batch = msgspec.msgpack.decode((await notes.next_msg(10)).data, type=OpenCalls)
        if any(each.seen_at > max(since, each.record.answered_at) for each in batch.changed):
            return await notes.unsubscribe()
