"""`reprise locate`: where an emergency call would go, by the LRF's own rule."""

import asyncio
import re
import sys
from collections import Counter
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from reprise.cli.options import Json, UsageError, print_json
from reprise.cli.output import print_table, printable
from reprise.emergency.lrf.lost.choosing import Advice, advised
from reprise.emergency.lrf.routing import Place, Router
from reprise.ims import control_rooms
from reprise.ops.config import load
from reprise.ops.datadir import DataDir
from reprise.runtime.base.errors import OperatorError
from reprise.runtime.settings import Settings
from reprise_contracts.location import cells, pidf, services
from reprise_contracts.location.civic import Civic
from reprise_contracts.location.shapes import Location, Point, Position

_DEGREES = r"([+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+))\s*°?\s*"
_POSITION = re.compile(rf"{_DEGREES}([NS]?)[\s,;]+{_DEGREES}([EW]?)", re.IGNORECASE)


def locate(
    *position: Annotated[str, Parameter(allow_leading_hyphen=True)],
    cell: str | None = None,
    civic: str | None = None,
    document: Annotated[Path | None, Parameter(name="--pidf")] = None,
    service: str = services.SOS,
    own_areas: bool = False,
    config: Annotated[Path | None, Parameter(env_var="REPRISE_CONFIG")] = None,
    data: Annotated[Path | None, Parameter(env_var="REPRISE_DATA")] = None,
    json: Json = False,
) -> None:
    """Show where an emergency call from a place would go, and why. No call is made.

    Several places may be given, as a phone may send them. They count in this order: position,
    PIDF-LO, civic address, cell. With none, it shows a call that has no location.

    Parameters
    ----------
    position
        Latitude and then longitude in degrees, such as `51.5 -0.12` or `51.5,-0.12`.
    cell
        A cell id, as in P-Access-Network-Info, such as `234151D0FCE11`.
    civic
        An address, such as `"country=GB; A3=London"`.
    document
        A PIDF-LO file.
    service
        What the caller asks for: a service such as `sos.fire`, or an emergency number.
    own_areas
        Do not ask the LoST server of `emergency.lost`: show what a call falls back on.
    config
        The configuration file.
    data
        In place of --config: the data folder that `reprise up` was given.
    """
    point = [Location(Point(_position(position)))] if position else []
    if not (config or data):
        raise UsageError("say which network: --config FILE or --data DIR")
    settings = load(config) if config else DataDir(data or "").settings()
    places: list[Place] = [*point, *(_read(document, settings) if document else ())]
    try:
        service = settings.emergency.numbers.get(service) or services.as_service(service)
        places += [] if civic is None else [Location(Civic.parse(civic))]
    except ValueError as error:
        raise UsageError(str(error)) from None
    if cell is not None:
        if not (cell_id := cells.as_id(cell)):
            raise UsageError(f"{cell!r} is no cell id; give its hex digits, as in 234151D0FCE11")
        places.append(cells.Cell(cell_id))
    if not settings.psap:
        raise OperatorError("this network has no [[psap]], so it answers emergency calls with 380")

    routing = Router(settings).route(places, service)
    if settings.emergency.lost and not own_areas:
        routing = advised(settings, routing, asyncio.run(_ask_lost(settings, places, service)))
    rooms = {p.name: control_rooms.turns(settings, p.ring) for p in settings.psap if p.ring}
    if json:
        choices = [
            {"psap": c.psap, "local": c.local, "why": c.why}
            | ({"ring": list(map(list, rooms[c.psap]))} if c.psap in rooms else {})
            | ({"route": c.route} if c.route else {})
            for c in routing.choices
        ]
        print_json({"service": service, "location": routing.location, "choices": choices})
        return
    where = printable(routing.location) or "an unknown place"
    print(f"A call to {service} from {where} goes to {routing.choices[0].psap}.\n")
    rows = [(n, choice.psap, choice.why) for n, choice in enumerate(routing.choices, 1)]
    print_table(("try", "psap", "why"), rows)
    for room in (choice.psap for choice in routing.choices if choice.psap in rooms):
        whom = control_rooms.described(rooms[room])
        print(f"\n{room} rings the registered phones of {printable(whom)}.")


async def _ask_lost(settings: Settings, places: list[Place], service: str) -> Advice:
    from reprise.emergency.lrf.lost.client import LONGEST, LostClient

    client, locations = (
        LostClient(settings, Counter()),
        [p for p in places if isinstance(p, Location)],
    )
    try:
        return await client.advise(locations, service, LONGEST)
    finally:
        await client.close()


def _position(words: tuple[str, ...]) -> Position:
    if option := next((word for word in words if word.startswith("--")), None):
        raise UsageError(f"unknown option {option}")
    text = " ".join(words).replace("\N{MINUS SIGN}", "-").strip()
    if not (found := _POSITION.fullmatch(text)):
        raise UsageError(
            f"{text!r} must be latitude and longitude in degrees, such as 51.5 -0.12; "
            "a cell goes after --cell, and a file after --pidf"
        )
    lat, lon = (
        -abs(float(number)) if side.upper() in ("S", "W") else float(number)
        for number, side in (found.group(1, 2), found.group(3, 4))
    )
    try:
        return Position(lat, lon)
    except ValueError as error:
        raise UsageError(f"{error}; latitude comes first") from None


def _read(path: Path, settings: Settings) -> tuple[Location, ...]:
    locations, faults = pidf.salvage(path.read_bytes(), settings.limits.xml_bytes)
    if not locations:
        raise OperatorError(printable(f"{path}, {faults[0]}"))
    for fault in faults:
        print(printable(f"warning: {path}, {fault}"), file=sys.stderr)
    return locations
