"""A network with PSAPs and peers, each a user agent on a loopback address of its own."""

import asyncio
import itertools
import json
import socket
from contextlib import AsyncExitStack, asynccontextmanager

from tests.support.ims import Ims
from tests.support.trails import PATIENCE_S, looking_on

from reprise.cli.scratch import ScratchNetwork
from reprise.runtime.log import decode
from reprise.runtime.ports import claim_port
from reprise_contracts.bus import subjects
from reprise_contracts.log.emergency import EMERGENCIES, UNVERIFIED, Placed

SOS, TRANSFER, LEGACY = "urn:service:sos", "+442079460999", "+442079460112"
IN_HARBOUR, INLAND = "50.80 -1.10", "52.50 -1.90"
HILL_CELL, SILENT_CELL, LEGACY_CELL = (f"234150001000{n}19b" for n in (1, 2, 3))

_HOSTS = ("national", "harbour", "fire", "hill", "msc", "stranger", "gateway", "silent")
_HARBOUR = [[[-1.2, 50.7], [-1.0, 50.7], [-1.0, 50.9], [-1.2, 50.9], [-1.2, 50.7]]]
_serials = itertools.count(1)


def pidf(position):
    return (
        '<presence xmlns="urn:ietf:params:xml:ns:pidf" entity="pres:caller@example.net"'
        ' xmlns:gp="urn:ietf:params:xml:ns:pidf:geopriv10" xmlns:gml="http://www.opengis.net/gml">'
        '<tuple id="a"><status><gp:geopriv><gp:location-info>'
        f'<gml:Point srsName="urn:ogc:def:crs:EPSG::4326"><gml:pos>{position}</gml:pos></gml:Point>'
        "</gp:location-info><gp:usage-rules/></gp:geopriv></status></tuple></presence>"
    ).encode()


def located(phone, document):
    """The headers and body of a request with SDP and this location object."""
    body = (
        b"--part\r\nContent-Type: application/sdp\r\n\r\n%b\r\n"
        b"--part\r\nContent-Type: application/pidf+xml\r\nContent-ID: <loc1@example.com>\r\n\r\n"
        b"%b\r\n--part--\r\n" % (bytes(phone.offer()), document)
    )
    kind = "multipart/mixed;boundary=part"
    return [("Geolocation", "<cid:loc1@example.com>"), ("Content-Type", kind)], body


def in_cell(cell):
    return [("P-Access-Network-Info", f"3GPP-E-UTRAN-FDD;utran-cell-id-3gpp={cell}")]


def fresh_imei():
    return f"35209900-{next(_serials):06}-0"


def with_imei(agent, imei):
    return [("Contact", f'<{agent.contact}>;+sip.instance="<urn:gsma:imei:{imei}>"')]


class Region(Ims):
    """Its agents serve many tests, so wait for their requests by Call-ID."""

    async def unregistered(self):
        return await self.agent("sip:anonymous@anonymous.invalid", udp_only=True)

    async def record(self, request, last, caller=UNVERIFIED):
        """The events of an emergency call by their class, once it has Placed and `last`."""
        pattern = subjects.owned(EMERGENCIES.kind, caller)
        async with asyncio.timeout(PATIENCE_S):
            while True:
                async for stored in self.onlooker.log.read(pattern):
                    state = EMERGENCIES.replay([decode(EMERGENCIES, stored)])
                    events = {type(event): event for event in state.events}
                    if {Placed, last} <= {*events} and events[Placed].call_id == request.call_id:
                        return events
                await asyncio.sleep(0.02)


@asynccontextmanager
async def emergency_network(folder, timers, workers=(), limits=(), **restoration):
    async with AsyncExitStack() as held:
        trunk, port = held.enter_context(claim_port()), held.enter_context(claim_port())
        hosts = {name: f"127.0.0.{31 + n}" for n, name in enumerate(_HOSTS)}
        asked = []

        async def locate(reader, writer):
            asked.append((await reader.readuntil(b"\r\n\r\n")).split()[1].decode())
            body = pidf(IN_HARBOUR)
            writer.write(b"HTTP/1.1 200 OK\r\nContent-Type: application/pidf+xml\r\n")
            writer.write(b"Connection: close\r\nContent-Length: %d\r\n\r\n%b" % (len(body), body))
            await reader.read()
            writer.close()

        server = await held.enter_async_context(await asyncio.start_server(locate, "127.0.0.1", 0))
        origin = f"http://127.0.0.1:{server.sockets[0].getsockname()[1]}"
        (area := folder / "harbour.geojson").write_text(
            json.dumps({"type": "Polygon", "coordinates": _HARBOUR})
        )

        def psap(name, **more):
            return {"name": name, "uri": f"sip:sos@{hosts[name]}:{port}", **more}

        def peer(name, **more):
            return {"name": name, "address": f"{hosts[name]}:{port}", **more}

        settings = {
            "country": "GB",
            "listen": {"trunk": f"127.0.0.1:{trunk}"},
            "override": {"code": "*77"},
            "restoration": restoration,
            "workers": dict(workers),
            "limits": dict(limits),
            "emergency": {
                "numbers": {"112": "sos", "999": "sos", "118": "sos.fire"},
                "transfer_number": TRANSFER,
                "location_servers": [f"{origin}/known"],
                **timers,
            },
            "psap": [
                psap("national"),
                psap("harbour", area=str(area)),
                psap("fire", services=["sos.fire"]),
                psap("hill", cells=[HILL_CELL]),
                {"name": "legacy", "uri": f"tel:{LEGACY}", "cells": [LEGACY_CELL]},
                psap("silent", cells=[SILENT_CELL]),
            ],
            "peer": [
                peer("msc", trusted=True),
                peer("stranger"),
                peer("gateway", trusted=True, prefixes=[LEGACY]),
            ],
        }
        network = await held.enter_async_context(ScratchNetwork(folder, settings, restart=False))
        region = await held.enter_async_context(Region(network))
        region.onlooker = await held.enter_async_context(looking_on(network))
        region.location_server, region.references_followed = origin, asked
        held.enter_context(socket.socket(type=socket.SOCK_DGRAM)).bind((hosts.pop("silent"), port))
        for name, host in hosts.items():
            options = {"host": host, "port": port, "proxy": ("127.0.0.1", trunk)}
            setattr(region, name, await region.agent(f"sip:{name}@{host}", **options))
        yield region
