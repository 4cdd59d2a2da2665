"""The answering point alone, called directly by our own agent and by SIPp."""

import asyncio
import json
from contextlib import AsyncExitStack, closing

import pytest
from tests.support.psap import PsapProcess, recorded
from tests.support.sipp import Sipp

from reprise.cli.psap import as_json, as_line
from reprise.cli.scratch import run_command, until
from reprise.endpoints.agent import UserAgent
from reprise.endpoints.psap import Options, Psap
from reprise.endpoints.psap import incident as told
from reprise.media.negotiation import sdp_in
from reprise.media.sounds import tone
from reprise.media.stream import FarEnd, Stream
from reprise.runtime.ports import claim_port
from reprise_contracts.location import held, pidf
from reprise_contracts.location.shapes import Location, Point, Position
from reprise_contracts.sip import sdp

HOST, NUMBER = "127.0.0.31", "+447700900001"
EVS = "v=0\r\nc=IN IP4 127.0.0.1\r\nm=video 4002 RTP/AVP 99\r\nm=audio 4000 RTP/AVP 97\r\n"
EVS += "a=rtpmap:97 EVS/16000\r\n"
QOS = "a=curr:qos local {}|a=curr:qos remote none|a=des:qos mandatory local sendrecv"


class Line:
    """A PSAP, and a network's end of the wire to it."""

    def __init__(self, held):
        self._held, self.events = held, []

    async def open(self, **options):
        enter = self._held.enter_async_context
        self.network = await enter(UserAgent("sip:caller@ims.example.net"))
        self.psap = await enter(Psap(Options(HOST, 0, **options), [self.events.append]))
        self._held.callback(self._let_go)
        self.stream = self.new_stream()
        self.network.media_port = self.stream.port
        return self

    def _let_go(self):
        """Confirm the BYE of a PSAP that closes."""
        self.network.deliver = lambda incoming: incoming.refuse(200)

    def new_stream(self):
        return self._held.enter_context(closing(Stream("127.0.0.1", tone(440), lambda _: None)))

    async def invite(self, headers=None, body=None, content_type=""):
        headers = {"Route": f"<{self.psap.agent.contact};lr>", **(headers or {})}
        return await self.network.invite("urn:service:sos.fire", headers, body, content_type)

    async def connect(self, *args, **kwargs):
        call = await self.invite(*args, **kwargs)
        await call.expect(200)
        await call.ack()
        return call

    async def told(self, kind, **fields):
        def found():
            whats = [event.what for event in self.events if isinstance(event.what, kind)]
            return [w for w in whats if all(getattr(w, k) == v for k, v in fields.items())]

        try:
            await until(found, 10)
        except TimeoutError:
            raise AssertionError(f"no {kind.__name__} {fields} in {self.events}") from None
        return found()[-1]


@pytest.fixture
async def line():
    async with AsyncExitStack() as held:
        yield Line(held).open


def at(latitude):
    return [Location(Point(Position(latitude, -0.12)))]


async def location_server(host, places, askers):
    async def serve(reader, writer):
        askers.append(writer.get_extra_info("peername")[0])
        await reader.readuntil(b"</locationRequest>")
        writer.write(b"HTTP/1.1 200 OK\r\n\r\n" + held.response(places, "pres:a@b.invalid"))
        writer.close()

    server = await asyncio.start_server(serve, host, 0)
    return server, f"<http://{host}:{server.sockets[0].getsockname()[1]}/key>"


async def test_a_call_shows_its_caller_service_and_location_and_carries_sound(line):
    line = await line()
    body = b"--b\r\nContent-Type: application/pidf+xml\r\nContent-ID: <l@a>\r\n\r\n%b\r\n"
    body += b"--b\r\nContent-Type: application/sdp\r\n\r\n%b\r\n--b--"
    body %= pidf.write(at(51.5), "pres:a@b.invalid"), bytes(line.network.offer())
    headers = {
        "P-Asserted-Identity": f"<sip:alice@ims.example.net>, <tel:{NUMBER}>",
        "Geolocation": "<cid:l@a>",
        "P-Access-Network-Info": "3GPP-UTRAN-FDD; utran-cell-id-3gpp=234151D0FCE11",
    }
    call = await line.connect(headers, body, "multipart/mixed;boundary=b")
    await line.told(told.Opened, caller=NUMBER, verified=True, service="sos.fire")
    await line.told(told.Located, source="call", latitude=51.5)
    assert "234151D0FCE11" in (await line.told(told.Located, source="cell")).text

    line.stream.direct(FarEnd(HOST, sdp_in(call.response).media[0].port, 8))
    await line.told(told.Sound, state="arriving", level_db=-15)
    await until(lambda: line.stream.received)
    await (await call.send("BYE")).expect(200)
    assert (await line.told(told.Ended, by="caller")).packets_received


@pytest.mark.parametrize("method", ["INVITE", "UPDATE"])
async def test_audio_follows_a_new_offer_and_stays_for_one_that_it_cannot_take(line, method):
    line = await line()
    call, moved = await line.connect(), line.new_stream()
    for unusable in EVS.encode(), b"no SDP at all":
        await (await call.send(method, body=unusable)).expect(488)
    before = line.stream.received
    await until(lambda: line.stream.received > before + 1)
    await (change := await call.send(method, body=sdp.offer("127.0.0.1", moved.port))).expect(200)
    if method == "INVITE":
        await change.ack()
    await until(lambda: moved.received)
    await line.told(told.MediaSet, previous=f"127.0.0.1:{line.stream.port}")


async def test_an_invite_with_no_sdp_gets_an_offer_and_its_ack_starts_the_audio(line):
    line = await line()
    call = await line.invite(body=b"")
    await call.ack(body=line.network.answer(sdp_in(await call.expect(200))))
    await until(lambda: line.stream.received)
    await line.told(told.Opened, verified=False, caller="sip:caller@ims.example.net")


@pytest.mark.parametrize(
    ("body", "content_type", "kinds"),
    [
        (EVS, "", ["video", "audio"]),
        ("m=audio nonsense", "", ["audio"]),
        (EVS, "multipart/mixed", ["audio"]),
    ],
    ids=["another codec", "broken SDP", "broken multipart"],
)
async def test_a_call_with_no_usable_offer_is_answered_and_asked_for_another(
    line, body, content_type, kinds
):
    line = await line()
    call = await line.connect(body=body.encode(), content_type=content_type)
    asked = await call.expect("INVITE")
    assert [media.kind for media in sdp_in(asked.request).media] == kinds
    await asked.reply(200)
    await until(lambda: line.stream.received)


async def test_crossing_offers_both_get_491_and_the_psap_asks_again(line, monkeypatch):
    monkeypatch.setattr("random.uniform", lambda *_: 0.01)
    line = await line()
    call = await line.connect(body=EVS.encode())
    theirs = await call.expect("INVITE")
    await (await call.send("INVITE")).expect(491)
    await theirs.reply(491)
    await (await call.expect("INVITE")).reply(200)
    await until(lambda: line.stream.received)


async def test_it_rings_once_the_preconditions_are_met(line):
    def offer(state):
        description = line.network.offer()
        description.media[0].lines += QOS.format(state).split("|")
        return description

    line = await line(patience_s=10)
    call = await line.invite({"Require": "precondition", "Supported": "100rel"}, offer("none"))
    progress = await call.expect(183)
    assert b"a=conf:qos remote sendrecv" in progress.body
    await (await call.prack(progress)).expect(200)
    met = await (await call.send("UPDATE", body=offer("sendrecv"))).expect(200)
    assert b"a=curr:qos remote sendrecv" in met.body
    await call.expect(180)
    assert (await call.expect(200)).body == b""
    await call.ack()
    await until(lambda: line.stream.received)


async def test_a_caller_that_never_sends_its_prack_is_answered_all_the_same(line):
    line = await line(patience_s=0.05)
    call = await line.connect({"Require": "100rel"})
    assert sdp_in(call.response).media[0].port


async def test_a_ringing_call_ends_from_either_side_and_a_full_psap_is_busy(line):
    line = await line(ring_s=60, most_calls=1)
    await (call := await line.invite()).expect(180)
    await (await line.invite()).expect(486)
    await call.cancel()
    await call.expect(487)
    await line.told(told.Ended, by="caller")
    await (call := await line.invite()).expect(180)
    await line.psap.hang_up(line.events[-1].incident)
    await call.expect(480)


async def test_a_call_from_which_nothing_comes_is_ended(line):
    line = await line(abandoned_after_s=0.5)
    await (await (await line.connect()).expect("BYE")).reply(200)
    await line.told(told.Ended, by="psap", reason="nothing has come for 0.5 s")


@pytest.mark.parametrize("listed", [(), ("127.0.0.33",)], ids=["the network", "a listed server"])
async def test_the_latest_location_is_fetched_from_known_servers_only(line, listed):
    line = await line(locate_every_s=0.05, location_servers=listed)
    places, askers, strays = at(51.5), [], []
    known, reference = await location_server(listed[0] if listed else "127.0.0.1", places, askers)
    unknown, bait = await location_server("127.0.0.34", at(1), strays)
    async with known, unknown:
        await line.connect({"Geolocation": f"{bait}, {reference}"})
        await line.told(told.Located, source="server", latitude=51.5)
        places[:] = at(52.5)
        await line.told(told.Located, source="server", latitude=52.5)
    assert set(askers) == {HOST} and not strays
    assert sum(isinstance(event.what, told.Located) for event in line.events) == 2


def test_what_a_caller_sends_cannot_steer_the_terminal():
    hostile = "\x1b[2J\x9b\r\n\u202e\udc80"
    event = told.Event(1, 0, told.Opened(hostile, False, "sos", hostile, hostile, HOST))
    assert as_line(event).isprintable() and as_json(event).isprintable()
    assert json.loads(as_json(event))["caller"] == hostile


async def test_the_command_records_takes_typed_orders_and_hangs_up_when_stopped(tmp_path):
    with claim_port() as port, closing(Stream("127.0.0.1", tone(440), lambda _: None)) as stream:
        async with (
            PsapProcess(HOST, port, "--record", tmp_path) as psap,
            UserAgent("sip:caller@ims.example.net", proxy=(HOST, port)) as network,
        ):
            network.media_port = stream.port
            call = await network.invite(
                "urn:service:sos", {"P-Asserted-Identity": f"<tel:{NUMBER}>"}
            )
            stream.direct(FarEnd(HOST, sdp_in(await call.expect(200)).media[0].port, 0))
            await call.ack()
            await recorded(tmp_path, 440)
            psap.type("hangup 7")
            assert await psap.complaint() == "reprise: there is no incident 7\n"
            psap.type("hangup 1")
            await (await call.expect("BYE")).reply(200)
            assert (await psap.expect("ended"))["recording"] == str(*tmp_path.glob("*.wav"))

            psap.type("callback 1")
            back = await network.expect("INVITE")
            assert back.request.uri == f"tel:{NUMBER}"
            assert back.request.get("priority") == "psap-callback"
            await back.reply(200)
            await back.expect("ACK")
            psap.process.terminate()
            await (await back.expect("BYE")).reply(200)
            assert await psap.process.wait() == 0


@pytest.mark.parametrize(
    ("options", "status", "cause"),
    [
        (["--listen", "localhost"], 2, "give one IP address"),
        (["--ring", "nan"], 2, "--ring needs"),
        (["--location-server", "lis.invalid"], 2, "give an IP address"),
        (["--play", "missing.wav"], 1, "missing.wav: No such file"),
    ],
)
async def test_a_wrong_option_is_named(options, status, cause):
    result = await run_command("psap", *options)
    assert result.returncode == status and cause in result.stderr


@pytest.mark.parametrize("transport", ["u1", "t1"], ids=["udp", "tcp"])
async def test_sipp_completes_its_calls(line, tool, tmp_path, transport):
    line = await line()
    with claim_port() as port:
        remote, options = (HOST, line.psap.agent.port), ("-t", transport)
        sipp = Sipp(
            tool("sipp"), tmp_path, "uac", port=port, calls=20, remote=remote, options=options
        )
        async with sipp:
            await sipp.succeeded()
    ends = [event.what.by for event in line.events if isinstance(event.what, told.Ended)]
    assert ends == ["caller"] * 20
