"""baresip understands our sender reports, and we its answers to them."""

import pytest
from tests.support.baresip import Baresip
from tests.support.rtp_end import RtpEnd

from reprise.cli.scratch import until
from reprise.endpoints.agent import UserAgent
from reprise.media import reporting

HERE = "127.0.0.1"


@pytest.mark.slow
async def test_reports_give_the_round_trip_to_baresip(tool, tmp_path, monkeypatch):
    monkeypatch.setattr(reporting, "_INTERVAL_S", 0.5)  # so that its first report answers one
    async with (
        Baresip(tool("baresip"), tmp_path, tone_hz=700) as baresip,
        UserAgent(f"sip:us@{HERE}") as agent,
    ):
        await baresip.command("uanew", f"<sip:caller@{HERE}>;regint=0")
        await baresip.command("dial", f"sip:us@{HERE}:{agent.port}")
        invite = await agent.expect("INVITE")
        with RtpEnd(440) as end:
            await invite.reply(200, body=end.answer(invite.request))
            counters = end.session.counters
            await until(lambda: counters.round_trip_ms is not None, 30)
    assert counters.round_trip_ms < 2000
    assert (counters.malformed, counters.strangers, counters.far_lost) == (0, 0, 0)
