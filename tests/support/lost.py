"""A county with a harbour inside it, and LoST servers for a client in the same process."""

import asyncio
import json
from collections import Counter

import httpx
import msgspec

from reprise.emergency.lrf.lost.server import LostServer
from reprise.emergency.lrf.routing import Router
from reprise.runtime.settings import Settings

URL = "http://127.0.0.1:1/lost"
COUNTY, HARBOUR = (-2, 50.5, 0, 51.5), (-1.2, 50.7, -1.0, 50.9)


def area(folder, name, box):
    west, south, east, north = box
    ring = [[west, south], [east, south], [east, north], [west, north], [west, south]]
    path = folder / f"{name}.geojson"
    path.write_text(json.dumps({"type": "Polygon", "coordinates": [ring]}))
    return str(path)


def psaps(folder, host="esinet.example.net"):
    county, harbour = area(folder, "county", COUNTY), area(folder, "harbour", HARBOUR)
    tables = {
        "national": {},
        "county": {"area": county, "civic": ["country=GB; A2=Hampshire"]},
        "harbour": {"area": harbour, "civic": ["country=GB; A2=Hampshire; A3=Ports*"]},
        "fire": {"area": county, "services": ["sos.fire"]},
        "marine": {"services": ["sos.marine"]},
    }
    return [{"name": name, "uri": f"sip:{name}@{host}", **more} for name, more in tables.items()]


def settings_of(**tables):
    return msgspec.convert({"domain": "ims.example.net", **tables}, Settings)


def server_of(settings):
    server = LostServer(bytes(32), Counter())
    server.follow(settings, Router(settings))
    return server


class Wire(httpx.AsyncBaseTransport):
    """In place of the network. A URL leads to a LostServer, to fixed answers, or to silence."""

    def __init__(self, monkeypatch):
        self.servers, self.asked = {}, []
        monkeypatch.setattr(httpx, "AsyncHTTPTransport", lambda **_: self)

    async def handle_async_request(self, request):
        self.asked.append(url := str(request.url))
        match self.servers.get(url):
            case None:
                return await asyncio.Future()
            case LostServer() as server:
                return await httpx.ASGITransport(server.application).handle_async_request(request)
            case int(status):
                moved = {"Location": f"{URL}/moved"}
                return httpx.Response(status, headers=moved, stream=httpx.ByteStream(b""))
            case text:
                return httpx.Response(200, stream=httpx.ByteStream(text.encode()))


def found(uri, expires="NO-EXPIRATION", boundary="", warning=""):
    return f"""<findServiceResponse xmlns="urn:ietf:params:xml:ns:lost1"
        xmlns:g="http://www.opengis.net/gml">
      <mapping expires="{expires}" lastUpdated="2026-01-01T00:00:00Z"
          source="a.example" sourceId="1">
        <service>urn:service:sos</service>{boundary}<uri> {uri} </uri>
      </mapping>
      {warning and f'<warnings source="a.example"><{warning}/></warnings>'}
      <path><via source="a.example"/></path>
    </findServiceResponse>"""


def redirect(target):
    return f'<redirect xmlns="urn:ietf:params:xml:ns:lost1" target="{target}" source="a.example"/>'


def ring(side, low, high):
    corners = f"{low} {low} {low} {high} {high} {high} {high} {low} {low} {low}"
    return f"<g:{side}><g:LinearRing><g:posList>{corners}</g:posList></g:LinearRing></g:{side}>"


WITH_A_HOLE = (
    '<serviceBoundary profile="geodetic-2d"><g:Polygon srsName="urn:ogc:def::crs:EPSG::4326">'
    f"{ring('exterior', 0, 10)}{ring('interior', 4, 6)}</g:Polygon></serviceBoundary>"
)
