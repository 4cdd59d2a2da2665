"""Calls that are routed by LoST, on the virtual clock. HTTP goes by a stand-in for the network."""

import asyncio
from collections import Counter
from datetime import UTC, datetime

import pytest
from tests.simulation import town
from tests.simulation.stories import simulated
from tests.support import lost
from tests.support.emergency import HILL_CELL, IN_HARBOUR, SOS, in_cell, located, pidf
from tests.support.ims import pick_up
from tests.support.lost import URL, WITH_A_HOLE, found, redirect

from reprise.emergency.lrf.lost.choosing import advised
from reprise.emergency.lrf.lost.client import LostClient
from reprise.emergency.lrf.routing import Router
from reprise.runtime.base.clock import now
from reprise_contracts.location.civic import Civic
from reprise_contracts.location.shapes import Location, Point, Position

EAST, ESINET = f"{URL}/east", "10.9.0.9"
HILL = f"sip:sos@{town.HILL}"
SETTINGS = {
    "psap": [*town.SETTINGS["psap"], {"name": "legacy", "uri": "tel:+33112"}],
    "peer": [
        *town.SETTINGS["peer"],
        {
            "name": "esinet",
            "address": f"{ESINET}:5060",
            "domains": ["esinet.example.net"],
            "trusted": True,
            "caller_id": "+442079460000",
        },
    ],
    "emergency": {"lost": URL, "lost_redirects": {"East.example": EAST}},
}
in_a_region = simulated(SETTINGS, national=town.NATIONAL, hill=town.HILL, esinet=ESINET)


@pytest.fixture
def wire(monkeypatch):
    return lost.Wire(monkeypatch)


async def call(ims, position=IN_HARBOUR, more=()):
    phone = await ims.unregistered()
    headers, body = located(phone, pidf(position))
    return await phone.invite(SOS, [*headers, *more], body)


async def reason(ims, outgoing):
    trail = await ims.onlooker.trail(outgoing.request)
    return next(step.detail for step in trail if step.function == "lrf")


@in_a_region
async def test_with_the_server_silent_the_psap_of_the_place_rings_within_a_second(ims, wire):
    since = ims.world.loop.now
    outgoing = await call(ims, more=in_cell(HILL_CELL))
    await (incoming := await ims.hill.expect("INVITE")).reply(180)
    await outgoing.expect(180)
    assert 0.25 < ims.world.loop.now - since < 0.4
    await pick_up(outgoing, incoming)
    assert (await reason(ims, outgoing)).endswith("; the LoST server gave no answer in 250 ms")


@in_a_region
async def test_a_trusted_peer_gets_the_uri_as_route_and_our_psaps_follow(ims, wire, tmp_path):
    wire.servers[URL] = lost.server_of(lost.settings_of(psap=lost.psaps(tmp_path)))
    outgoing = await call(ims)
    incoming = await ims.esinet.expect("INVITE")
    assert incoming.request.uri == SOS
    assert incoming.request.get("Route") == "<sip:harbour@esinet.example.net;lr>"
    assert IN_HARBOUR.encode() in incoming.request.body
    assert "emergency-CallId" in repr(bytes(incoming.request))
    await pick_up(outgoing, incoming)
    assert await reason(ims, outgoing) == (
        "esinet: LoST maps 50.80000 -1.10000 to sip:harbour@esinet.example.net"
    )

    wire.servers.clear()
    outgoing = await call(ims, "50.75 -1.05")
    await (await ims.esinet.expect("INVITE")).reply(503)
    await pick_up(outgoing, await ims.national.expect("INVITE"))
    assert (await reason(ims, outgoing)).endswith("from the cache")


class Asker:
    """An LRF's client alone. Its own areas give `hill` for the address A3=Hill."""

    def __init__(self):
        national, hill, legacy = SETTINGS["psap"]
        tables = SETTINGS | {"psap": [national, hill | {"civic": ["A3=Hill"]}, legacy]}
        self.settings = lost.settings_of(**tables)
        self.client = LostClient(self.settings, Counter())

    async def advice(self, *places, service="sos"):
        self.places = [
            Location(Civic.parse(each) if isinstance(each, str) else Point(Position(*each)))
            for each in places
        ]
        return await self.client.advise(self.places, service, 60_000)

    async def choices(self, *places):
        advice = await self.advice(*places)
        own = Router(self.settings).route(self.places, "sos")
        return advised(self.settings, own, advice).choices

    async def outcomes(self, *places):
        return [(await self.advice(each)).outcome for each in places]


@pytest.mark.parametrize(
    ("answer", "psap", "words"),
    [
        (found(HILL), "hill", f"to {HILL}"),
        (found(f"{HILL}:5060;transport=udp"), "hill", "LoST maps"),
        (found("tel:+33-112"), "legacy", "LoST maps"),
        (found("sip:hill@ims.example.net"), "hill", "LoST maps"),
        (found(HILL, warning="serviceSubstitution"), "hill", "for urn:service:sos"),
        (found(HILL, warning="defaultMappingReturned"), "hill", "as its default"),
        (found(HILL, expires="2001-01-01T00:00:00Z"), "hill", "LoST maps"),
        (redirect("east.example."), "legacy", "LoST maps"),
        *(
            (found(uri), "national", f"{uri}, which is neither a PSAP nor a trusted peer")
            for uri in (
                *(f"{HILL}:5099", f"sips:sos@{town.HILL}", "sip:sos@elsewhere.invalid"),
                *(f"sip:sos@{town.CARRIER}", "tel:+33999", "xmpp:a@esinet.example.net"),
            )
        ),
        (redirect("west.example"), "national", "not in emergency.lost_redirects"),
        ('<errors><notFound message="no&#10;idea"/></errors>', "national", "notFound (no idea)"),
        ("<html/>", "national", "'html' is no findServiceResponse"),
        (found(HILL) + " " * 300_000, "national", "larger than limits.xml_bytes"),
        (307, "national", "HTTP 307"),
    ],
    ids=lambda value: "" if len(str(value)) > 40 else None,
)
async def test_an_answer_chooses_only_among_what_is_configured(wire, answer, psap, words):
    wire.servers = {URL: answer, EAST: found("tel:+33112")}
    choices = await Asker().choices((1, 1))
    assert choices[0].psap == psap
    assert words in choices[0].why
    assert sorted(each.psap for each in choices) == ["hill", "legacy", "national"]
    assert {*wire.asked} <= {URL, EAST}


async def test_redirects_that_go_round_end(wire):
    wire.servers = dict.fromkeys((URL, EAST), redirect("east.example"))
    assert "go round" in (await Asker().advice((1, 1))).trouble
    assert wire.asked == [URL, EAST]


async def test_a_default_goes_after_the_psap_of_the_place(wire):
    wire.servers[URL] = found("tel:+33112", warning="defaultMappingReturned")
    choices = await Asker().choices("A3=Hill")
    assert [each.psap for each in choices] == ["hill", "legacy", "national"]


async def test_an_address_decides_if_the_position_does_not(wire, tmp_path):
    wire.servers[URL] = lost.server_of(lost.settings_of(psap=lost.psaps(tmp_path)))
    asker, address = Asker(), "country=GB; A2=Hampshire; A3=Alton"
    assert (await asker.choices((1, 1), address))[0].route == "sip:county@esinet.example.net"
    assert (await asker.choices((50.8, -1.1), address))[0].route == "sip:harbour@esinet.example.net"
    await asker.client.close()


@pytest.mark.parametrize("expires", ["NO-CACHE", "soon", "2999-01-01T00:00:00"])
async def test_a_mapping_with_no_sure_expiry_is_not_kept(wire, expires):
    wire.servers[URL] = found(HILL, expires, WITH_A_HOLE)
    assert await Asker().outcomes((1, 1), (1, 1)) == ["mapped", "mapped"]


@pytest.mark.parametrize(("field", "outcome"), [("", "cached"), ("<Pier>4</Pier>", "mapped")])
async def test_an_address_is_kept_by_a_boundary_that_is_wholly_understood(wire, field, outcome):
    boundary = (
        f"<serviceBoundary><civicAddress><A3>Ely</A3>{field}</civicAddress></serviceBoundary>"
    )
    wire.servers[URL] = found(HILL, boundary=boundary)
    outcomes = await Asker().outcomes("A3=Ely; HNO=1", "A3=ELY; HNO=2", "A3=Alton")
    assert outcomes == ["mapped", outcome, "mapped"]


@simulated()
async def test_a_mapping_holds_within_its_boundary_until_it_expires_or_a_reload(ims, wire):
    expires = datetime.fromtimestamp(now() / 1000 + 10, UTC).isoformat()
    wire.servers[URL], asker = found(HILL, expires, WITH_A_HOLE), Asker()
    outcomes = await asker.outcomes((1, 1), (9, 9), (5, 5), (11, 1))
    assert outcomes == ["mapped", "cached", "mapped", "mapped"]
    assert (await asker.advice((1, 1), service="sos.fire")).outcome == "mapped"
    asker.client.follow(asker.settings)
    assert await asker.outcomes((2, 2), (9, 9)) == ["mapped", "cached"]
    await asyncio.sleep(11)
    assert await asker.outcomes((2, 2), (9, 9)) == ["mapped", "mapped"]
