"""Each end of an emergency text dialog against SIPp as the other, and the phone's scripts."""

import json
from pathlib import Path

import pytest
from tests.support.phones import Desk, eventually, texts
from tests.support.sipp import Sipp

from reprise.cli.scratch import run_command, until
from reprise.endpoints.psap import Options
from reprise.endpoints.psap.incident import Ended, Texted
from reprise.runtime.ports import claim_port

SCENARIOS = Path(__file__).parent / "sipp"
PSAP = "127.0.0.31"

SCRIPT = """\
# What a lab would run against its own PSAP.
text 112 Help
expect delivered Help within 20
expect received Stay there 🚑
expect received are you?
location 51.508 -0.128 20
expect located update
expect ended far end
"""


@pytest.fixture
def port():
    with claim_port() as claimed:
        yield claimed


@pytest.fixture
async def desk(port):
    async with Desk(Options(PSAP, port)) as made:
        yield made


async def phone(folder, port, script, *options, encoding="utf-8"):
    (path := folder / "script.txt").write_text(script, encoding)
    return await run_command("phone", "--direct", f"{PSAP}:{port}", "--script", path, *options)


async def test_our_phone_converses_with_sipp_as_the_psap(tool, tmp_path, port):
    scenario = SCENARIOS / "text-psap.xml"
    async with Sipp(tool("sipp"), tmp_path, scenario, host=PSAP, port=port) as psap:
        await psap.listening()
        options = "--transport", "udp", "--hint", "priority", "--imei", "352099001761481"
        result = await phone(tmp_path, port, SCRIPT, *options)
        assert result.returncode == 0, (result, psap.complaints())
        await psap.succeeded()
    shown = [line.partition("from 112: ")[2] for line in result.stdout.splitlines()]
    assert [*filter(None, shown)] == ["Stay there 🚑", "Where\\x1b[2J are you?"]


async def test_sipp_as_the_phone_converses_with_our_psap(tool, tmp_path, desk, port):
    scenario = SCENARIOS / "text-phone.xml"
    with claim_port() as own:
        async with Sipp(tool("sipp"), tmp_path, scenario, port=own, remote=(PSAP, port)) as caller:
            await until(lambda: desk.incidents)
            await eventually(incident := desk.incidents[1], Texted, text="Help")
            desk.reply(1, "What is happening?")
            await caller.succeeded()
    assert texts(incident) == ["Help", "Fire on floor 2", "Hurry"]
    await eventually(incident, Ended, by="caller")


async def test_a_script_from_any_editor_runs_and_prints_json(tmp_path, desk, port):
    script = "  TEXT\t1-1-2  Пожар # at No. 5 \r\n\r\nexpect delivered\r\n"
    script += "voice\r\nExpect Sound within 20 s"
    result = await phone(tmp_path, port, script, "--json", encoding="utf-16")
    assert (result.returncode, result.stdout.isascii()) == (0, True), result
    events = [json.loads(line)["event"] for line in result.stdout.splitlines()]
    assert [event for event in events if event != "ringing"] == [
        *("sending", "connected", "delivered", "voice", "sound", "ended")
    ]
    assert texts(desk.incidents[1]) == ["Пожар # at No. 5"]


@pytest.mark.parametrize(
    ("script", "complaint"),
    [
        ("\n# none\nexpect received Hi within 0.1", "line 3: no `received` with 'Hi' came within"),
        ("text 112 Help\ntxt 112 More", "line 2: 'txt' is no command"),
        ("text 112 Help\nexpect deliverd", "line 2: 'deliverd' is no event"),
        ("location 51,5 -0,1", "line 1: the commas"),
        ("text 112 Caf\xe9", "line 1: this is not UTF-8"),
        ("hangup", "line 1: there is no call"),
        ("text +447700900002 Hello", "failed: the phone is not registered"),
    ],
)
async def test_a_script_that_fails_exits_1_and_says_where(tmp_path, desk, port, script, complaint):
    result = await phone(tmp_path, port, script, encoding="cp1252")
    assert result.returncode == 1 and complaint in result.stderr, result
    assert not desk.incidents
