"""LoST: any request gets a well-formed answer, and any answer leads only to what is configured."""

import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path

from tests.support.lost import WITH_A_HOLE, found, psaps, redirect, server_of, settings_of

from reprise.emergency.lrf.lost.choosing import advice_from
from reprise.emergency.lrf.lost.memory import Memory
from reprise.ims.psaps import is_known
from reprise_contracts import xml
from reprise_contracts.location import lost, shapes
from reprise_contracts.location.civic import Civic

_HERE = shapes.Point(shapes.Position(1, 1))


@cache
def _network():
    with tempfile.TemporaryDirectory() as folder:
        peer = {"name": "esinet", "address": "192.0.2.1:5060", "trusted": True}
        settings = settings_of(psap=psaps(Path(folder)), peer=[peer])
        return settings, server_of(settings)


def holds(data):
    settings, server = _network()
    xml.parse(server.answer(data)[1])
    with suppress(xml.XmlError, lost.LostError):
        lost.read_boundary(data)
    with suppress(xml.XmlError, lost.LostError):
        if isinstance(answer := lost.read_found(data), lost.Found):
            Memory().keep("sos", _HERE, answer, 1, answer.mappings[0].boundary)
            for choice in advice_from(settings, answer, shapes.Location(_HERE), False).choices:
                assert is_known(settings, choice)
                assert choice.why.isprintable()
                assert not {*" <>,\r\n"} & {*choice.route}


def seeds():
    at = shapes.Position(50.8, -1.1)
    corners = tuple(shapes.Position(*each) for each in [(49, -3), (49, -1), (50.6, -1), (49, -3)])
    places = [
        *(shapes.Point(at), shapes.Circle(shapes.Position(50.4, -1), 20_000)),
        *(shapes.Polygon(corners), shapes.ArcBand(at, 10, 900, 20, 60)),
        Civic.parse("country=GB; A2=Hampshire; A3=Portsmouth"),
    ]
    requests = [lost.find_service(each, "urn:service:sos.fire") for each in places]
    answers = [
        found("sip:a@192.0.2.1", "2030-01-01T00:00:00Z", WITH_A_HOLE),
        found("sip:county@esinet.example.net", warning=lost.DEFAULT_MAPPING),
        redirect("b.example"),
        '<errors source="a.example"><notFound message="no"/></errors>',
    ]
    return [
        *requests,
        requests[0].replace(b"findService", b"listServicesByLocation"),
        requests[-1].replace(b'"reference"', b'"value" validateLocation="true"'),
        lost.get_service_boundary("key"),
        *(each.encode() for each in answers),
    ]
