"""A call costs the same however many PSAPs there are."""

import msgspec
import pytest

from reprise.emergency.lrf import routing
from reprise.ims import psaps
from reprise.runtime.settings import Emergency, Psap, Settings
from reprise_contracts.location.cells import Cell
from reprise_contracts.location.civic import Civic
from reprise_contracts.location.shapes import Location
from reprise_contracts.sip.parser import parse

INVITE = parse(b"INVITE urn:service:sos SIP/2.0\r\nCall-ID: c\r\nl: 21000\r\n\r\n" + b"x" * 21_000)
CELL = Cell("2341500010000001")
ADDRESS = Location(Civic.parse("country=gb; A3=town 1; RD=High"))


def country(count):
    places = tuple(
        Psap(
            name=f"p{n}",
            uri=f"sip:sos@10.1.{n // 250}.{n % 250}",
            cells=(f"23415{n:04}*",),
            civic=(f"country=GB; A3=Town {n}",),
        )
        for n in range(count)
    )
    return Settings("h", psap=places, emergency=Emergency(default_psap=f"p{count - 1}"))


@pytest.mark.parametrize("count", [3, 3000])
@pytest.mark.parametrize("place", [CELL, ADDRESS])
def test_only_the_local_psap_is_looked_at_and_the_invite_travels_once(count, place, monkeypatch):
    settings, looked_at, fit = country(count), [], routing._Coverage.fit
    monkeypatch.setattr(routing._Coverage, "fit", lambda *given: looked_at.append(1) or fit(*given))
    choices = routing.Router(settings).route([place], "sos").choices
    assert [each.psap for each in choices[:2]] == ["p1", f"p{count - 1}"]
    assert (len(looked_at), len(choices)) == (1, min(count, psaps.MOST_TRIED))
    assert len(msgspec.msgpack.encode(psaps.targets(settings, "edge", INVITE, choices))) < 24_000


def test_the_watches_of_the_first_release_try_the_same_psaps():
    choices = psaps.without_location(settings := country(3), "")
    first, watches = psaps.in_turn(settings, "edge", INVITE, choices)
    assert [first.party.psap, *(each.instead.psap for each in watches[::-1])] == ["p2", "p0", "p1"]
