"""The LRF on a real bus, with the test as E-CSCF, PSAP and location server."""

import asyncio
import json
import signal
from contextlib import asynccontextmanager
from uuid import uuid4

import httpx
import pytest
from msgspec.structs import replace
from tests.support.nats import KEY, SETTINGS, hosted, nats

from reprise.emergency.lrf import service
from reprise.emergency.lrf.service import Lrf
from reprise.runtime.ports import claim_port
from reprise.runtime.settings import Emergency, Listen, Peer, Psap
from reprise_contracts.bus import subjects
from reprise_contracts.bus.emergency import Locate, Relocate
from reprise_contracts.location import held, pidf
from reprise_contracts.location.shapes import Location, Point, Position
from reprise_contracts.log.location import LOCATIONS
from reprise_contracts.sip.message import Request

LONDON, CAMDEN, PARIS = (
    Location(Point(Position(*each))) for each in [(51.5, -0.12), (51.54, -0.14), (48.85, 2.35)]
)
ADDRESSES = {"national": "127.0.0.31", "london": "127.0.0.32", "legacy": "127.0.0.33"}


class LocationServer:
    """The last word of a path says how it behaves."""

    def __init__(self):
        self.asked = []

    async def serve(self, reader, writer):
        method, path, _ = (await reader.readuntil(b"\r\n\r\n")).decode().split(" ", 2)
        if method == "POST":
            await reader.readuntil(b"</locationRequest>")
        self.asked.append(f"{method} {path}")
        good = held.response([LONDON], "pres:a@b")
        answers = {
            "held": ("200 OK", good),
            "plain": ("200 OK", pidf.write([LONDON])) if method == "GET" else ("405 No", b""),
            "moved": ("302 Found\r\nLocation: /loc/held", b""),
            "huge": ("200 OK", good + b" " * 300_000),
            "junk": ("200 OK", b"\xff<"),
        }
        if answer := answers.get(path.rpartition("/")[2]):
            status, body = answer
            head = f"HTTP/1.1 {status}\r\nConnection: close\r\nContent-Length: {len(body)}\r\n\r\n"
            writer.write(head.encode() + body)
        else:
            await reader.read()
        writer.close()


@pytest.fixture(scope="module")
async def running_lis():
    lis = LocationServer()
    async with await asyncio.start_server(lis.serve, "127.0.0.1", 0) as server:
        lis.url = f"http://127.0.0.1:{server.sockets[0].getsockname()[1]}"
        yield lis


@pytest.fixture
def lis(running_lis, monkeypatch):
    monkeypatch.setattr(service, "FETCH", 10_000)  # so that a busy machine fails no test
    running_lis.asked.clear()
    return running_lis


@pytest.fixture(scope="module")
def settings(tmp_path_factory, running_lis):
    area = tmp_path_factory.mktemp("areas") / "london.geojson"
    ring = [[-0.5, 51.3], [0.3, 51.3], [0.3, 51.7], [-0.5, 51.7], [-0.5, 51.3]]
    area.write_text(json.dumps({"type": "Polygon", "coordinates": [ring]}))
    return replace(
        SETTINGS,
        listen=Listen(trunk="127.0.0.1:5080"),
        peer=(Peer(name="pstn", address="127.0.0.33:5060", prefixes=("+44",)),),
        emergency=Emergency(location_servers=(f"{running_lis.url}/loc/",)),
        psap=(
            Psap(name="national", uri="sip:sos@127.0.0.31:5060"),
            Psap(name="london", uri="sip:127.0.0.32:5060", area=str(area), cells=("234151D0F*",)),
            Psap(name="legacy", uri="tel:+442079460000"),
        ),
    )


@asynccontextmanager
async def lrf(access, settings):
    async with hosted(access, Lrf, settings=settings) as runtime:
        await runtime.log.streams.prepare(settings.log, KEY)
        yield runtime


@pytest.fixture
async def runtime(access, settings):
    async with lrf(access, settings) as made:
        yield made


def request(location=None, reference="", cell=""):
    made = Request("INVITE", "urn:service:sos")
    if reference:
        made.add("Geolocation", f"<{reference}>")
    if location:
        made.add("Geolocation", "<cid:here>")
        made.add("Content-ID", "<here>")
        made.set_body(pidf.CONTENT_TYPE, pidf.write([location]))
    if cell:
        made.add("P-Access-Network-Info", f"3GPP-E-UTRAN-FDD;utran-cell-id-3gpp={cell}")
    return made


async def locate(runtime, *given, key=None, **named):
    """The choices by PSAP, the best first."""
    question = Locate(key or uuid4().hex, "sos", request(*given, **named))
    return {choice.psap: choice for choice in (await runtime.ask("the LRF", question)).choices}


async def fetch(choice, body=None, *, by=None, method=None, headers=None):
    transport = httpx.AsyncHTTPTransport(local_address=ADDRESSES[by or choice.psap], verify=False)
    async with httpx.AsyncClient(transport=transport, trust_env=False) as client:
        method = method or ("POST" if body else "GET")
        return await client.request(method, choice.reference, content=body, headers=headers)


async def test_a_call_is_routed_by_its_position_and_else_by_its_cell(runtime):
    assert [*await locate(runtime, LONDON)] == ["london", "national", "legacy"]
    assert [*await locate(runtime, PARIS)] == ["national", "legacy", "london"]
    by_cell = (await locate(runtime, PARIS, cell="234151D0FCE11"))["london"]
    assert by_cell.local
    assert "234151D0F*" in by_cell.why


@pytest.mark.parametrize(
    ("path", "asked", "psap"),
    [
        ("/loc/held", ["POST"], "london"),
        ("/loc/plain", ["POST", "GET"], "london"),
        ("/loc/moved", ["POST"], "national"),
        ("/loc/huge", ["POST"], "national"),
        ("/loc/junk", ["POST"], "national"),
        ("/elsewhere/held", [], "national"),
        ("/loc/../held", [], "national"),
    ],
)
async def test_a_reference_is_followed_only_within_bounds(runtime, lis, path, asked, psap):
    assert next(iter(await locate(runtime, reference=lis.url + path))) == psap
    assert lis.asked == [f"{method} {path}" for method in asked]


async def test_a_reference_is_followed_only_if_the_value_does_not_decide(runtime, lis):
    assert (await locate(runtime, LONDON, f"{lis.url}/loc/held"))["london"].local
    assert lis.asked == []
    assert (await locate(runtime, PARIS, f"{lis.url}/loc/held"))["london"].local


async def test_a_silent_location_server_leaves_the_choice_to_the_cell(runtime, running_lis):
    choices = await locate(runtime, reference=f"{running_lis.url}/loc/silent", cell="234151D0F0001")
    assert "its cells" in choices["london"].why


async def test_each_psap_gets_the_location_from_its_own_reference_only(runtime):
    choices = await locate(runtime, LONDON)
    for choice in choices.values():
        assert pidf.read((await fetch(choice)).content) == (LONDON,)
    london = choices["london"]
    posted = await fetch(london, held.request())
    assert posted.headers["content-type"].startswith(held.CONTENT_TYPE)
    assert b"locationResponse" in posted.content
    assert pidf.read(posted.content) == (LONDON,)
    claim = {"X-Forwarded-For": ADDRESSES["london"]}
    assert (await fetch(london, by="national", headers=claim)).status_code == 403
    assert (await fetch(replace(london, reference=london.reference[:-2]))).status_code == 404
    assert (await fetch(london, method="DELETE")).status_code == 405


async def test_held_names_what_it_cannot_give(runtime):
    choice = (await locate(runtime, LONDON))["london"]
    civic = b'<locationRequest><locationType exact="true">civic</locationType></locationRequest>'
    for body, code in [
        (civic, "cannotProvideLiType"),
        (b"<a", "xmlError"),
        (b"<a/>", "unsupportedMessage"),
        (b" " * 20_000, "requestError"),
    ]:
        assert f'code="{code}"' in (await fetch(choice, body)).text
    choice = (await locate(runtime, cell="234151D0FCE11"))["london"]
    assert (await fetch(choice)).status_code == 404
    unknown = (await fetch(choice, held.request())).text
    assert "locationUnknown" in unknown
    assert "234151D0FCE11" in unknown


async def test_the_latest_location_is_served_even_by_another_worker(access, settings):
    key = uuid4().hex
    with claim_port() as port:
        settings = replace(settings, listen=replace(settings.listen, held=f"127.0.0.1:{port}"))
        async with lrf(access, settings) as runtime:
            choice = (await locate(runtime, LONDON, key=key))["london"]
            await runtime.ask("the LRF", Relocate(key, request(CAMDEN), 2000))
            await runtime.ask("the LRF", Relocate(key, request(PARIS), 1000))
            await runtime.ask("the LRF", Relocate(key, request(cell="234151D0F0001"), 3000))
            await locate(runtime, LONDON, key=key)
            dated = replace(CAMDEN, timestamp="1970-01-01T00:00:02.000Z")  # by its arrival
            assert pidf.read((await fetch(choice)).content) == (dated,)
        async with lrf(access, settings) as runtime:
            assert pidf.read((await fetch(choice)).content) == (dated,)
            subject = subjects.aggregate(LOCATIONS.kind, key)
            assert len([each async for each in runtime.log.read(subject)]) == 3


async def test_calls_are_routed_and_located_with_no_log(tmp_path, settings):
    async with nats(tmp_path / "data") as access, hosted(access, Lrf, settings=settings) as runtime:
        choice = (await locate(runtime, LONDON))["london"]
        assert pidf.read((await fetch(choice)).content) == (LONDON,)
        await runtime.log.streams.prepare(settings.log, KEY)  # or it would try on as it drains


async def test_calls_are_routed_when_held_cannot_listen(access, settings, running_lis):
    taken = replace(settings.listen, held=running_lis.url.removeprefix("http://"))
    async with lrf(access, replace(settings, listen=taken)) as runtime:
        choice = (await locate(runtime, LONDON))["london"]
    assert (choice.local, choice.reference) == (True, "")


async def test_the_host_keeps_its_signals(access, settings):
    before = signal.getsignal(signal.SIGTERM)
    async with lrf(access, settings) as runtime:
        await fetch((await locate(runtime, LONDON))["london"])
        assert signal.getsignal(signal.SIGTERM) is before
