"""What a caller's reports add up to, and what comes of asking for a newer one."""

import asyncio

import pytest
import shapely

from reprise.endpoints.psap import Options, whereabouts
from reprise.endpoints.psap import incident as told
from reprise.endpoints.psap.desk import location
from reprise.endpoints.psap.incident import Incident, Located, LocationAsked
from reprise.ims.areas import Area
from reprise_contracts.location import civic, held
from reprise_contracts.location.civic import Civic
from reprise_contracts.location.shapes import Circle, Location, Position
from reprise_contracts.sip.parser import parse
from reprise_contracts.time import iso

AREA = Area([shapely.box(-1, 51, 1, 52)])
OFFICE = Location(Civic.parse("country=GB; A3=London; RD=Mill; STS=Road; HNO=4; FLR=2; ROOM=9"))


def at(lat, dated=None):
    return Location(Circle(Position(lat, 0), 20), timestamp=iso(dated) if dated else "")


@pytest.fixture
def incident():
    return Incident(1, lambda _: None)


@pytest.fixture
def report(incident, monkeypatch):
    """Note a report at that time, and give what the page is then told."""

    def report(now, source, *locations):
        monkeypatch.setattr(told, "now", lambda: now)
        incident.note(Located.of(source, *locations))
        return location.view(incident, AREA)

    return report


def trail(view):
    return [(each["latitude"], each["at"]) for each in view["trail"]]


def test_the_age_is_that_of_the_last_report_even_of_the_same_position(report):
    report(1000, "call", at(51.5))
    assert trail(report(9000, "call", at(51.5))) == [(51.5, 9000)]
    assert trail(report(20_000, "server", at(51.5, dated=15_000))) == [(51.5, 15_000)]


def test_the_networks_echo_is_no_news_and_no_move_back(report):
    report(1000, "call", at(51.5))
    assert trail(report(2000, "server", at(51.5))) == [(51.5, 1000)]
    report(3000, "call", at(51.6, dated=99_000))  # its clock is fast
    moves = trail(report(4000, "call", at(51.7)))
    assert trail(report(5000, "server", at(51.5, dated=990))) == moves
    assert trail(report(6000, "server", at(51.6, dated=99_000))) == moves


def test_a_caller_who_leaves_the_area_is_told_from_one_who_was_never_in_it(report):
    marks = [report(1000, "call", at(lat))["standing"] for lat in (53, 51.5, 53, 54, 51.5)]
    assert marks == ["outside", "inside", "left", "left", "inside"]


def test_a_position_outlasts_the_events_that_are_kept(report, incident):
    report(1000, "call", at(51.5))
    incident.events.clear()
    assert trail(location.view(incident, None)) == [(51.5, 0)]


def test_an_address_and_a_position_of_one_report_are_both_shown_and_age_apart(report):
    assert trail(report(1000, "call", OFFICE, at(51.5))) == [(51.5, 1000)]
    address = report(5000, "call", at(51.6))["address"]
    assert (address["lines"], address["at"]) == (["4 Mill Road", "London", "GB"], 1000)
    assert address["within"] == {"Floor": "2", "Room": "9"}
    words = location.in_words(Located.of("call", OFFICE, at(51.5)))
    assert words == "4 Mill Road, London, GB, Floor 2, Room 9; 51.50000 0.00000"


def test_an_address_is_written_in_its_countrys_order_and_loses_no_field(report):
    german = Civic.parse("country=DE; A3=Bonn; PC=53111; A6=Am Hof; HNO=7; HNS=b")
    assert location.address_lines(german) == ["Am Hof 7 b", "53111 Bonn", "DE"]
    full = Civic(tuple((name, f"<{name}>") for name in civic.NAMES))
    shown = str(report(1000, "call", Location(full))["address"])
    assert [shown.count(value) for _, value in full.fields] == [1] * len(civic.NAMES)


async def test_who_asks_for_a_newer_location_is_told_what_came_of_it(incident):
    answers = []

    async def serve(reader, writer):
        await reader.readuntil(b"</locationRequest>")
        writer.write(b"HTTP/1.0 200 OK\r\n\r\n" + answers.pop())
        writer.close()

    async def asked(answer, *calls):
        answers.append(held.response(answer, "pres:a@b") if type(answer) is list else bytes(answer))
        await whereabouts.locate(incident, calls)
        return incident.events[-1].what

    call = whereabouts.Whereabouts(
        incident, Options("127.0.0.1", 0, location_servers=("127.0.0.1",))
    )
    assert await asked(b"") == LocationAsked("impossible", "no call is up")
    assert "names no location server" in (await asked(b"", call)).reason
    async with await asyncio.start_server(serve, "127.0.0.1", 0) as server:
        url = f"http://127.0.0.1:{server.sockets[0].getsockname()[1]}/key"
        head = "Via: SIP/2.0/UDP a;branch=z9hG4bK1\r\nFrom: <sip:a@b>;tag=1\r\nTo: <sip:c@b>\r\n"
        head += f"Call-ID: 1\r\nCSeq: 1 UPDATE\r\nMax-Forwards: 9\r\nGeolocation: <{url}>\r\n"
        call.read(parse(f"UPDATE sip:c@b SIP/2.0\r\n{head}\r\n".encode()))
        for answer, outcome in [
            (held.HeldError("locationUnknown", ""), "unknown"),
            ([at(51.5, 1000)], "changed"),
            ([at(51.5, 1000)], "nothing_newer"),
            ([at(51.5, 2000)], "confirmed"),
            ([at(51.6, 2000)], "changed"),
        ]:
            assert await asked(answer, call) == LocationAsked(outcome)
        failure = LocationAsked("failed", "127.0.0.1 gives no location: it answers generalLisError")
        assert await asked(held.HeldError("generalLisError", ""), call) == failure
