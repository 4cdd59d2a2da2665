"""A day at the example port, from its own files: baresip as the desks, Kamailio as the carrier."""

import asyncio
import csv
import re
import tomllib
from asyncio.subprocess import DEVNULL
from contextlib import AsyncExitStack
from pathlib import Path

import pytest
from tests.support.baresip import Baresip
from tests.support.carrier import Carrier
from tests.support.esme import Esme

from reprise.cli.scratch import ScratchNetwork, until
from reprise.endpoints.agent import UserAgent
from reprise.runtime.ports import claim_port
from reprise.runtime.settings import endpoint
from reprise_contracts.sip.uri import parse_uri
from reprise_contracts.smpp.pdu import Status

pytestmark = pytest.mark.slow

EXAMPLE = Path(__file__).resolve().parents[2] / "examples/port"
RECEPTION, CONTROL, PILOTS, MASTER, GATE, LOST = "2001", "2101", "2201", "2301", "2401", "2403"
SITE, OUTSIDE = "+441514960000", "+442079460999"
ENGINEER, MOBILE, TERMINAL = "2302", "+447700900302", "+441514960800"

FIELDS = "from", "dialled", "answered_by", "peer", "status", "cause"
DAY = [
    (MASTER, "902079460999", OUTSIDE, "carrier", 200, "caller_hung_up"),
    (RECEPTION, "902079460999", OUTSIDE, "carrier", 200, "callee_hung_up"),
    (GATE, ENGINEER, MOBILE, "carrier", 200, "caller_hung_up"),
    (GATE, "8123", "123", "terminal", 200, "caller_hung_up"),
    (PILOTS, "901514960800", "800", "terminal", 200, "caller_hung_up"),
    (GATE, "902079460999", "", "", 403, "refused_by_rule"),
    (MASTER, "909098790000", "", "", 403, "refused_by_rule"),
    (LOST, RECEPTION, "", "", 403, "caller_suspended"),
    (OUTSIDE, "+441514960200", PILOTS, "carrier", 200, "callee_hung_up"),
    (OUTSIDE, "+441514960555", RECEPTION, "carrier", 200, "caller_hung_up"),
    (OUTSIDE, "+441514960301", "+441514960301", "carrier", 200, "callee_hung_up"),
    (GATE, "2200", PILOTS, "", 200, "ended_by_operator"),
    (GATE, "9999", CONTROL, "", 200, "caller_hung_up"),
    (LOST, "2222", CONTROL, "", 200, "caller_hung_up"),
    (GATE, "9112", "999", "carrier", 200, "callee_hung_up"),
    (GATE, "902079460999", OUTSIDE, "carrier", 200, "caller_hung_up"),
    (OUTSIDE, "+441514960555", GATE, "carrier", 200, "callee_hung_up"),
]


class Port:
    """`desks` has a registered baresip for each of some extensions."""

    async def open(self, held, tool, folder):
        self.carrier = await held.enter_async_context(Carrier(tool("kamailio"), folder))
        (folder / "fire-panel.secret").write_text("a-secret\n")

        def with_free_port(found):
            host, port = self.carrier.address
            return f'"{found[1]}:{port if found[1] == host else held.enter_context(claim_port())}"'

        text = (EXAMPLE / "network.toml").read_text()
        self.tables = tomllib.loads(re.sub(r'"(127\.0\.0\.\d+):\d+"', with_free_port, text))
        await self._open_terminal(held, tool("dnsmasq"), folder / "dnsmasq.log")
        self.network = await held.enter_async_context(ScratchNetwork(folder, self.tables))

        made = folder / "passwords.csv"
        await self.run(
            "subscribers", "import", EXAMPLE / "subscribers.csv", "--make-passwords", made
        )
        passwords = {r["number"]: r["password"] for r in csv.DictReader(made.read_text().split())}
        self.desks = {}
        for n, number in enumerate((RECEPTION, CONTROL, PILOTS, MASTER, GATE, LOST)):
            desk = Baresip(tool("baresip"), folder / number, tone_hz=400 + 200 * n)
            self.desks[number] = await held.enter_async_context(desk)
            await desk.register(
                f"{number}@{self.network.domain}", passwords[number], self.network.sip
            )
        await self.carrier.registered()

    async def _open_terminal(self, held, dnsmasq, log):
        host, port = endpoint(self.tables["peer"][1]["address"])
        pbx = UserAgent("sip:pbx@terminal.example.net", host=host, port=port, udp_only=True)
        self.terminal = await held.enter_async_context(pbx)

        host, port = endpoint(self.tables["dns"]["servers"][0])
        (zone,) = self.tables["enum"]["zones"]
        name = ".".join([*TERMINAL[:0:-1], zone])
        options = (
            "--conf-file=/dev/null --no-daemon --no-resolv --no-hosts --bind-interfaces"
            f" --listen-address={host} --port={port} --local=/{zone}/"
            f" --naptr-record={name},10,10,u,E2U+sip,!^.*$!sip:800@terminal.example.net!"
        )
        resolver = await asyncio.create_subprocess_exec(
            dnsmasq, *options.split(), stdin=DEVNULL, stderr=held.enter_context(log.open("wb"))
        )
        held.push_async_callback(resolver.wait)
        held.callback(resolver.kill)
        await until(lambda: "started" in log.read_text(), 20)

    async def run(self, *command):
        return (await self.network.cli(*command, "--json")).json()

    async def calls_out(self, number, dialled, *, far=None, far_end_hangs_up=False):
        """Gives the number that was called and the caller, as the far end saw them."""
        await self.desks[number].command("dial", dialled)
        return await self.is_answered(
            number, far or self.carrier.outside, far_end_hangs_up=far_end_hangs_up
        )

    async def is_answered(self, number, far, *, far_end_hangs_up):
        incoming = await far.expect("INVITE")
        await incoming.reply(200)
        await self.desks[number].expect("CALL_ESTABLISHED")
        await incoming.expect("ACK")
        await self._ends(self.desks[number], incoming, far_end_hangs_up)
        return parse_uri(incoming.request.uri).name, incoming.request.from_.uri.name

    async def is_refused(self, number, dialled):
        await self.desks[number].command("dial", dialled)
        return (await self.desks[number].expect("CALL_CLOSED"))["param"]

    async def calls_in(self, dialled, number, *, far_end_hangs_up=False):
        """Gives what the desk showed."""
        desk = self.desks[number]
        outgoing = await self.carrier.outside.invite(self.carrier.uri_of(dialled))
        shown = await desk.expect("CALL_INCOMING")
        await desk.command("accept")
        await outgoing.expect(200)
        await outgoing.ack()
        await desk.expect("CALL_ESTABLISHED")
        await self._ends(desk, outgoing, far_end_hangs_up)
        return shown

    async def _ends(self, desk, far, far_end_hangs_up):
        if far_end_hangs_up:
            await (await far.send("BYE")).expect(200)
        else:
            await desk.command("hangup")
            await (await far.expect("BYE")).reply(200)
        await desk.expect("CALL_CLOSED")

    async def calls(self, number, dialled, answerer, *, ended_by_operator=False):
        """They hear each other. Gives what the answering desk showed."""
        caller, callee = self.desks[number], self.desks[answerer]
        await caller.command("dial", dialled)
        shown = await callee.expect("CALL_INCOMING")
        await callee.command("accept")
        await caller.expect("CALL_ESTABLISHED")
        await callee.hears(caller.tone_hz)
        await caller.hears(callee.tone_hz)
        if ended_by_operator:
            (live,) = await self.run("calls", "--live")
            await self.run("calls", "--end", live["id"])
        else:
            await caller.command("hangup")
        for desk in (caller, callee):
            await desk.expect("CALL_CLOSED")
        return shown


@pytest.fixture
async def port(tool, tmp_path):
    async with AsyncExitStack() as held:
        await (made := Port()).open(held, tool, tmp_path)
        yield made


async def test_a_day_at_the_port(port):
    await _calls_out(port)
    await _calls_in(port)
    await _emergencies(port)
    await _alarms(port)
    await _the_night(port)
    _the_carrier_saw_no_extension(port)
    await _each_call_has_its_record(port)


async def _calls_out(port):
    assert await port.calls_out(MASTER, "902079460999") == (OUTSIDE, "+441514960301")
    assert await port.calls_out(RECEPTION, "902079460999", far_end_hangs_up=True) == (OUTSIDE, SITE)
    assert await port.calls_out(GATE, ENGINEER) == (MOBILE, SITE)
    assert await port.calls_out(GATE, "8123", far=port.terminal) == ("123", GATE)
    assert await port.calls_out(PILOTS, "901514960800", far=port.terminal) == ("800", PILOTS)
    for number, dialled in ((GATE, "902079460999"), (MASTER, "909098790000"), (LOST, RECEPTION)):
        assert (await port.is_refused(number, dialled)).startswith("403")


async def _calls_in(port):
    shown = await port.calls_in("+441514960200", PILOTS)
    assert shown["peerdisplayname"] == f"Pilots: {OUTSIDE}"
    shown = await port.calls_in("+441514960555", RECEPTION, far_end_hangs_up=True)
    assert OUTSIDE in shown["peeruri"]
    await port.calls_in("+441514960301", MASTER)
    shown = await port.calls(GATE, "2200", PILOTS, ended_by_operator=True)
    assert shown["peerdisplayname"] == "Pilots: Main gate"


async def _emergencies(port):
    for number, dialled in ((GATE, "9999"), (LOST, "2222")):
        shown = await port.calls(number, dialled, CONTROL)
        assert shown["peerdisplayname"].startswith("EMERGENCY")
        assert number in shown["peeruri"]

    await port.desks[GATE].command("dial", "9112")
    await port.desks[CONTROL].expect("CALL_INCOMING")
    await port.desks[CONTROL].command("hangup")
    seen = await port.is_answered(GATE, port.carrier.outside, far_end_hangs_up=True)
    assert seen == ("999", SITE)


async def _alarms(port):
    panel = await Esme.at(endpoint(port.network.settings.listen.smpp))
    assert await panel.bind("fire-panel", "a-secret") == Status.OK
    await panel.submit("2900", b"Fire in shed 4")
    panel.writer.close()
    await port.run("text", "2900", "--from", "Alarm", "--text", "All clear")
    wardens = [port.desks[each] for each in (CONTROL, MASTER, GATE)]
    texts = ("Fire in shed 4", "All clear")
    await until(lambda: all(text in desk.output for desk in wardens for text in texts), 20)
    assert not any(text in port.desks[RECEPTION].output for text in texts)


async def _the_night(port):
    """The gate may now call out, and takes the calls to unknown numbers."""
    carrier, terminal = port.tables["peer"]
    port.network.rewrite(
        rule=[each for each in port.tables["rule"] if "classes" not in each],
        peer=[carrier | {"catch_all": GATE}, terminal],
    )
    assert sorted((await port.run("reload"))["changed"]) == ["peer", "rule"]
    assert await port.calls_out(GATE, "902079460999") == (OUTSIDE, SITE)
    await port.calls_in("+441514960555", GATE)


def _the_carrier_saw_no_extension(port):
    proved = [user for method, user, *_ in port.carrier.noted if method == "INVITE"]
    assert proved == [OUTSIDE, OUTSIDE, MOBILE, "999", OUTSIDE]
    extension = re.compile(r'(?:sip:|tel:|")2\d{3}\b')
    came = [bytes(each.message).decode() for each in port.carrier.outside.history if not each.sent]
    assert sum(each.startswith("BYE ") for each in came) == 6
    # Headers only: baresip also names itself in its SDP, and bodies pass unchanged.
    headers = [line for each in came for line in each.partition("\r\n\r\n")[0].splitlines()]
    assert [line for line in headers if extension.search(line)] == []


async def _each_call_has_its_record(port):
    async with asyncio.timeout(20):
        while len(records := await port.run("calls")) < len(DAY):
            await asyncio.sleep(0.2)
    assert [tuple(each[field] for field in FIELDS) for each in records] == DAY
    for field, expected in (
        ("forwarded_by", [[ENGINEER]]),
        ("group", ["+441514960200", "2200"]),
        ("psap", ["control", "control", "national"]),
    ):
        assert [each[field] for each in records if each[field]] == expected
    assert all((each["seconds"] > 0) == (each["status"] == 200) for each in records)
    assert await port.run("calls", "--live") == []
