"""PIDF-LO, cell ids, and what a request conveys."""

import csv
import re

import msgspec
import pytest
from hypothesis import given
from hypothesis import strategies as st

from reprise_contracts.location import cells, civic, conveyed, pidf, shapes
from reprise_contracts.location.civic import Civic
from reprise_contracts.location.shapes import Circle, Location, Point, Position
from reprise_contracts.log import location
from reprise_contracts.log.location import LOCATIONS, Located, Whereabouts
from reprise_contracts.sip.message import Request
from reprise_contracts.sip.multipart import Part, set_parts
from reprise_contracts.xml import XmlError

HERE = Location(Circle(Position(51.5, -0.12), 30.0), method="GPS")
THERE = Location(Point(Position(48.85, 2.35)))
DOCUMENT = pidf.write([HERE])


def numbers(position):
    return [each for each in (position.lat, position.lon, position.alt) if each is not None]


def test_the_examples_of_the_rfcs_give_their_expected_results(shared):
    folder = shared / "data/pidf-lo"
    rows = list(csv.DictReader((folder / "expected.tsv").read_text().splitlines(), delimiter="\t"))
    read = {path.name: pidf.read(path.read_bytes()) for path in folder.glob("*.xml")}
    assert sum(map(len, read.values())) == len(rows)
    for row in rows:
        found = read[row["file"]][int(row["order"]) - 1]
        shape = found.shape
        details = dict(each.split("=") for each in row["details"].split(";") if each != "-")
        assert (found.holder, found.method or "-") == (row["holder"], row["method"])
        if row["shape"] == "civicAddress":
            assert shape.fields == tuple(details.items())
            continue
        assert type(shape).__name__ == row["shape"]
        details.pop("coordinates", None)
        if points := details.pop("points", None):
            expected = [list(map(float, point.split())) for point in points.split(",")]
            assert list(map(numbers, shape.points)) == expected
        else:
            expected = [float(row[name]) for name in ("lat", "lon", "alt") if row[name] != "-"]
            assert numbers(shape.position) == pytest.approx(expected, abs=1e-6)
        for name, value in details.items():
            assert getattr(shape, re.sub("([A-Z])", r"_\1", name).lower()) == float(value)


positions = st.builds(
    Position, st.floats(-90, 90), st.floats(-180, 180), st.none() | st.floats(-500, 9000)
)
lengths, angles = st.floats(0, 1e7), st.floats(0, 360)
rings = st.lists(positions, min_size=3, max_size=8, unique=True).map(lambda p: (*p, p[0]))
words = st.text("aZ9é東<>&\"'", min_size=1, max_size=12)
addresses = st.dictionaries(st.sampled_from(civic.NAMES), words, min_size=1).map(
    lambda given: Civic(tuple((name, given[name]) for name in civic.NAMES if name in given))
)
any_shape = st.one_of(
    addresses,
    st.builds(Point, positions),
    st.builds(Circle, positions, lengths),
    st.builds(shapes.Sphere, positions, lengths),
    st.builds(shapes.Ellipse, positions, lengths, lengths, angles),
    st.builds(shapes.Ellipsoid, positions, lengths, lengths, lengths, angles),
    st.builds(shapes.ArcBand, positions, st.floats(0, 99), st.floats(99, 1e7), angles, angles),
    st.builds(shapes.Polygon, rings),
    st.builds(shapes.Prism, rings, lengths),
)
holders = ["device", "tuple", "person"]
locations = st.builds(Location, any_shape, st.sampled_from(holders), words, words)


@given(st.lists(locations, min_size=1, max_size=4))
def test_what_is_written_is_read_again_with_devices_first_and_persons_last(written):
    read = pidf.read(pidf.write(written))
    assert list(read) == sorted(written, key=lambda each: holders.index(each.holder))
    assert msgspec.json.decode(msgspec.json.encode(read), type=tuple[Location, ...]) == read
    assert all(each.description.isprintable() for each in read)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (b"51.5 ", b"NaN ", "'NaN' is no number"),
        (b"51.5 ", b"5_1 ", "is no number"),
        (b"51.5 -0.12", b"51,5 -0,12", "is no number"),
        (b"51.5 ", b"91 ", "latitude must be"),
        (b"-0.12", b"1e999", "longitude must be"),
        (b" -0.12", b"", "two or three numbers"),
        (b">30.0", b">-30", "radius must be"),
        (b"::9001", b"::9999", "unit of radius"),
        (b"::4326", b"::27700", "not WGS 84"),
        (b"Circle", b"Blob", "no shape"),
        (b"</presence>", b"", "not well-formed"),
    ],
)
def test_a_value_that_cannot_be_right_is_refused(old, new, cause):
    with pytest.raises(XmlError, match=cause):
        pidf.read(DOCUMENT.replace(old, new))


def test_a_broken_location_does_not_take_a_sound_one_with_it():
    found, faults = pidf.salvage(pidf.write([HERE, THERE]).replace(b"51.5 ", b"NaN "))
    assert (found, len(faults)) == ((THERE,), 1)


def test_an_address_keeps_its_joiners_and_loses_its_control_characters():
    (found,) = pidf.read(pidf.write([Location(Civic((("RD", "a\u200cb\n\x9b\u202ec"),)))]))
    assert found.shape.get("RD") == "a\u200cb c"


def test_an_arc_band_is_centred_on_the_band_and_not_on_the_mast():
    band = shapes.ArcBand(Position(0, 0), 10_000, 12_239, 80, 20)
    assert (band.centre.lat, band.centre.lon) == pytest.approx((0, 0.1), abs=1e-4)
    assert band.radius_m == pytest.approx(2320, abs=10)


def test_a_polygon_across_the_180th_meridian_is_centred_on_it():
    corners = [(-17, 179.5), (-17, -179), (-16, -179), (-16, 179.5), (-17, 179.5)]
    centre = shapes.Polygon(tuple(Position(*each) for each in corners)).centre
    assert (centre.lat, centre.lon) == pytest.approx((-16.5, -179.75))


def invite(*headers, parts=()):
    request = Request("INVITE", "urn:service:sos")
    for header in headers:
        request.add(*header.split(": ", 1))
    set_parts(request, parts)
    return request


@pytest.mark.parametrize(
    ("value", "radio", "parts"),
    [
        ("3GPP-GERAN;cgi-3gpp=234151D0FCE11", "GSM", "234 15 1D0F CE11"),
        ('3GPP-UTRAN-FDD; utran-cell-id-3gpp="234151d0f000ce11"', "UMTS", "234 15 1D0F 000CE11"),
        ("3GPP-E-UTRAN-FDD;utran-cell-id-3gpp=3104100001000019b", "LTE", "310 410 0001 000019B"),
        ("3gpp-nr-tdd;UTRAN-cell-id-3gpp=0010100000100000019b", "NR", "001 01 000001 00000019B"),
        ("3GPP-E-UTRAN-FDD;utran-cell-id-3gpp=234151D0FCE11", "LTE", None),
    ],
)
def test_the_cell_of_each_radio_is_read(value, radio, parts):
    (cell,) = cells.read(invite(f"P-Access-Network-Info: {value}"))
    assert (cell.id, cell.radio) == (value.split("=")[1].strip('"').upper(), radio)
    assert cell.parts == (parts and cells.Parts(*parts.split()))


def test_the_cell_that_the_network_vouches_for_comes_first():
    lte = "3GPP-E-UTRAN;utran-cell-id-3gpp="
    request = invite(f"P-Access-Network-Info: IEEE-802.11, {lte}11111, {lte}22222;network-provided")
    assert [cell.id for cell in cells.read(request)] == ["22222", "11111"]


def part(cid="<a@b>", document=DOCUMENT, kind=pidf.CONTENT_TYPE):
    return Part.of(kind, document, ("Content-ID", cid))


SDP = Part.of("application/sdp", b"v=0\r\n")


@pytest.mark.parametrize("cid", ["<a@b>", "a@b", "<cid:a@b>", "< A@B >"])
@pytest.mark.parametrize("pointer", ["<cid:a@b>", "cid:a@b;x=y", "< CID:a%40b >", "<cid:<a@b>>"])
def test_the_part_that_is_pointed_to_comes_first_however_sloppy_its_id(cid, pointer):
    parts = [SDP, part("<other>", pidf.write([THERE])), part(cid)]
    request = invite("Geolocation: <https://lis.invalid/1>", f"Geolocation: {pointer}", parts=parts)
    found = conveyed.read(request)
    assert (found.locations, found.references) == ((HERE, THERE), ("https://lis.invalid/1",))
    assert found.description == "51.50000 -0.12000 within 30 m (GPS)"


def test_a_location_is_found_in_a_body_that_is_broken():
    request = invite("Geolocation: <cid:a@b>", parts=[SDP, part()])
    request.set("Content-Type", "multipart/mixed;boundary=wrong")
    found = conveyed.read(request)
    assert found.locations == (HERE,)
    assert "the body is broken" in found.remarks[0]


def test_what_is_broken_is_remarked_on():
    found = conveyed.read(invite("Geolocation: <cid:gone>, ?", parts=[SDP, part(document=b"<a")]))
    assert not found.locations
    for cause in ("holds no URI", "does not have", "no Geolocation header", "not well-formed"):
        assert cause in " ".join(found.remarks)


@given(st.text(max_size=30), st.integers(0, 900), st.integers(0, 9), st.binary(max_size=9))
def test_no_damage_makes_the_reading_fail(text, at, cut, junk):
    headers = f"Geolocation: {text}", f"P-Access-Network-Info: 3GPP-GERAN;cgi-3gpp=23415;{text}"
    request = invite(*headers, parts=[SDP, part()])
    request.body = request.body[:at] + junk + request.body[at + cut :]
    assert conveyed.read(request).cells[0].id == "23415"


@given(st.permutations(range(5)), st.integers(0, 5))
def test_the_latest_location_stands_in_whatever_order_the_news_comes(order, split):
    news = [Located(9, at, (Location(Point(Position(at, 0))),)) for at in range(4)]
    news.append(Located(9, 4, cells=(cells.Cell("23415"),)))
    events = [news[n] for n in order]
    state = LOCATIONS.apply(Whereabouts(), events)
    assert (state.locations, state.cells) == (news[3].locations, news[4].cells)
    halves = (LOCATIONS.apply(Whereabouts(), half) for half in (events[:split], events[split:]))
    assert location.newest(*halves) == state
    assert not any(location.decide(state, event) for event in events)
