"""What our LoST server answers."""

import json
import math
import random

import httpx
import pytest
import shapely
from tests.support.lost import URL, area, psaps, server_of, settings_of

from reprise.emergency.lrf.routing import Router
from reprise.ops.config import load
from reprise.ops.config.lost import doubts_of_lost
from reprise.runtime.base.errors import OperatorError
from reprise_contracts import xml
from reprise_contracts.location import lost
from reprise_contracts.location.civic import Civic
from reprise_contracts.location.shapes import Circle, Location, Point, Polygon, Position

SOS = "urn:service:sos"
IN_HARBOUR, IN_COUNTY, AT_SEA = (Position(lat, -1.1) for lat in (50.8, 51.2, 50.4))
REQUEST = lost.find_service(Point(IN_HARBOUR), SOS)
CORNERS = tuple(Position(*each) for each in [(49, -3), (49, -1), (50.6, -1), (49, -3)])


@pytest.fixture(scope="module")
def tables(tmp_path_factory):
    return psaps(tmp_path_factory.mktemp("areas"))


@pytest.fixture(scope="module")
def server(tables):
    return server_of(settings_of(psap=tables))


def find(server, shape, service=SOS):
    return lost.read_found(server.answer(lost.find_service(shape, service))[1])


def boundary(server, key):
    return lost.read_boundary(server.answer(lost.get_service_boundary(key))[1])


@pytest.mark.parametrize(
    ("shape", "service", "psap", "warnings"),
    [
        (Point(IN_HARBOUR), "", "harbour", ()),
        (Circle(IN_COUNTY, 50), "", "county", ()),
        (Point(IN_HARBOUR), ".fire", "fire", ()),
        (Point(IN_HARBOUR), ".police", "harbour", (lost.SUBSTITUTION,)),
        (Point(AT_SEA), "", "national", (lost.DEFAULT_MAPPING,)),
        (Point(AT_SEA), ".marine", "marine", ()),
        (Circle(AT_SEA, 10_000), "", "national", (lost.DEFAULT_MAPPING,)),
        (Circle(AT_SEA, 12_000), "", "county", ()),
        (Polygon(CORNERS), "", "county", ()),
        (Civic.parse("country=gb; A2=Hampshire; A3=Portsmouth"), "", "harbour", ()),
        (Civic.parse("country=FR"), "", "national", (lost.DEFAULT_MAPPING,)),
    ],
)
def test_a_place_is_mapped_as_a_call_would_be(server, shape, service, psap, warnings):
    answer = find(server, shape, SOS + service)
    (mapping,) = answer.mappings
    assert (mapping.uris, answer.warnings) == ((f"sip:{psap}@esinet.example.net",), warnings)
    assert mapping.service == (SOS if answer.is_substitute else SOS + service)
    assert mapping.number == "112"


def test_a_boundary_holds_the_caller_and_no_place_of_another_psap(tables, tmp_path):
    turns = [math.tau * (n % 900) / 900 for n in range(901)]
    disc = [[-0.2 + 0.4 * math.cos(t), 51 + 0.3 * math.sin(t)] for t in turns]
    (path := tmp_path / "disc.json").write_text(
        json.dumps({"type": "Polygon", "coordinates": [disc]})
    )
    settings = settings_of(psap=[*tables, {"name": "disc", "uri": "tel:+1", "area": str(path)}])
    server, other_worker, router = server_of(settings), server_of(settings), Router(settings)
    chance, seen = random.Random(1), set()
    callers = [Position(chance.uniform(50.5, 51.5), chance.uniform(-2, 0)) for _ in range(15)]
    for caller in [IN_HARBOUR, Position(51, 0.19), *callers]:
        (mapping,) = find(server, Point(caller)).mappings
        ((ring,),) = boundary(other_worker, mapping.key).polygons
        polygon = shapely.Polygon([(each.lon, each.lat) for each in ring])
        assert shapely.intersects_xy(polygon, caller.lon, caller.lat)
        assert len(ring) <= 256
        assert polygon.exterior.is_ccw
        for other in (IN_HARBOUR, *callers):
            if shapely.contains_xy(polygon, other.lon, other.lat):
                assert router.route([Location(Point(other))], "sos").choices[0].psap == mapping.name
        seen.add(mapping.name)
    assert seen == {"harbour", "county", "disc"}


def test_an_address_has_a_boundary_only_if_no_further_field_could_change_the_psap(server):
    assert not find(server, Civic.parse("country=GB; A2=Hampshire")).mappings[0].key
    (mapping,) = find(server, Civic.parse("country=GB; A2=Hampshire; A3=Alton; HNO=1")).mappings
    assert boundary(server, mapping.key).addresses == (
        Civic.parse("country=GB; A2=Hampshire; A3=Alton"),
    )


def test_a_key_dies_with_its_boundary(server, tables, tmp_path):
    key = find(server, Point(IN_HARBOUR)).mappings[0].key
    assert key == find(server, Point(Position(50.85, -1.05))).mappings[0].key
    wider = tables[2] | {"area": area(tmp_path, "wider", (-1.3, 50.7, -1.0, 50.9))}
    with pytest.raises(lost.LostError, match="notFound"):
        boundary(server_of(settings_of(psap=[*tables[:2], wider])), key)


def test_a_boundary_goes_by_value_and_the_path_and_location_are_named(server):
    path = b'<path><via source="resolver.example"/></path></findService>'
    request = REQUEST.replace(b'"reference"', b'"value"').replace(b"</findService>", path)
    root = xml.parse(data := server.answer(request)[1])
    (mapping,) = lost.read_found(data).mappings
    assert mapping.boundary == boundary(server, find(server, Point(IN_HARBOUR)).mappings[0].key)
    vias = [each.get("source") for each in root.iter("{*}via")]
    assert vias == ["resolver.example", "lost.ims.example.net"]
    assert root.find("{*}locationUsed").get("id") == "caller"


def test_services_are_listed(server):
    def listed(request):
        return xml.parse(server.answer(request)[1]).findtext("{*}serviceList").split()

    def at(position):
        request = lost.find_service(Point(position), SOS)
        return listed(request.replace(b"findService", b"listServicesByLocation"))

    both = [f"{SOS}.fire", f"{SOS}.marine"]
    assert listed(b"<listServices/>") == [SOS]
    assert listed(b"<listServices><service>urn:service:sos</service></listServices>") == both
    assert (at(IN_COUNTY), at(AT_SEA)) == (both, both[1:])


@pytest.mark.parametrize(
    ("old", "new", "code"),
    [
        (b"</findService>", b"", "badRequest"),
        (b"findService", b"findTreasure", "badRequest"),
        (b"urn:service:sos", b"", "badRequest"),
        (b"urn:service:sos", b"urn:service:sossage", "serviceNotImplemented"),
        (b"geodetic-2d", b"martian", "locationProfileUnrecognized"),
        (b"50.8 ", b"95 ", "locationInvalid"),
        (b"4326", b"27700", "locationInvalid"),
    ],
)
def test_a_fault_is_named(server, old, new, code):
    outcome, response = server.answer(REQUEST.replace(old, new))
    with pytest.raises(lost.LostError) as raised:
        lost.read_found(response)
    assert raised.value.code == outcome == code


async def test_size_and_rate_are_limited(tables, monkeypatch):
    monkeypatch.setattr("reprise.runtime.base.buckets._seconds", lambda: 1000.0)
    server = server_of(settings_of(psap=tables, limits={"lost_rate": 4, "lost_total_rate": 8}))

    async def statuses(host, *bodies):
        transport = httpx.ASGITransport(server.application, client=(host, 1))
        requests = (httpx.Request("POST" if each else "GET", URL, content=each) for each in bodies)
        return [(await transport.handle_async_request(each)).status_code for each in requests]

    mixed = REQUEST, b"<", b"", REQUEST + b" " * 33_000, REQUEST
    assert await statuses("127.0.0.2", *mixed) == [200, 200, 405, 413, 429]
    assert await statuses("127.0.0.3", *[REQUEST] * 4) == [200] * 4
    assert await statuses("127.0.0.4", REQUEST) == [429]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('[emergency]\nlost = "ecrf.invalid"', "emergency.lost: .*must be a URL"),
        ('[emergency]\nlost = "https://ecrf.invalid"', "to fall back on"),
        ('[emergency]\nlost_redirects = {"a.example" = "a.example"}', "must be a URL"),
        ('[listen]\nlost = "127.0.0.1:5060"', "listen.lost: .*clashes"),
    ],
)
def test_a_faulty_setting_is_refused(tmp_path, text, words):
    (path := tmp_path / "network.toml").write_text(f'domain = "ims.example.net"\n{text}')
    with pytest.raises(OperatorError, match=words):
        load(path)


def test_check_warns_of_locations_in_the_clear():
    def doubts(url):
        return list(doubts_of_lost(settings_of(emergency={"lost": url})))

    assert not doubts(URL) + doubts("https://ecrf.invalid") + doubts("")
    assert "without TLS" in doubts("http://ecrf.invalid")[0]
