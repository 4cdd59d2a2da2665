"""What a SIP request says about where its sender is (RFC 6442, AML), however sloppily."""

import re
from contextlib import suppress
from urllib.parse import unquote

from msgspec import Struct

from reprise_contracts import xml
from reprise_contracts.location import cells, pidf
from reprise_contracts.location.cells import Cell
from reprise_contracts.location.shapes import Location
from reprise_contracts.sip import multipart
from reprise_contracts.sip.errors import MalformedError
from reprise_contracts.sip.message import Message
from reprise_contracts.sip.multipart import Part
from reprise_contracts.sms import aml, carried, text
from reprise_contracts.sms.errors import SmsError

MOST_URIS = 8

_OPENS = re.compile(rb"<(?:[\w.-]{1,40}:)?presence[\s>]")
_CLOSES = re.compile(rb"</(?:[\w.-]{1,40}:)?presence\s*>")
_URI = re.compile(r"[A-Za-z][A-Za-z0-9+.-]*:[!-~]+")


class Conveyed(Struct, frozen=True, omit_defaults=True):
    locations: tuple[Location, ...] = ()  # by value, the preferred one first
    references: tuple[str, ...] = ()  # URIs, in the order of the Geolocation headers
    cells: tuple[Cell, ...] = ()
    remarks: tuple[str, ...] = ()  # for people: what was broken

    @property
    def description(self) -> str:
        """The best of it in one line, or "" if it gives no location and no cell."""
        best = self.locations or self.cells
        return best[0].description if best else ""


def read(
    request: Message,
    xml_bytes: int = xml.MOST_BYTES,
    parts: int = multipart.MOST_PARTS,
    depth: int = multipart.MOST_DEPTH,
) -> Conveyed:
    """Never raises: what cannot be read becomes a remark."""
    remarks: list[str] = []
    cids, references = [], []
    for value in request.values("geolocation")[:MOST_URIS]:
        inner = value.partition("<")[2].partition(">")[0] or value.partition(";")[0]
        if (uri := inner.strip(' \t"')).lower().startswith("cid:"):
            cids.append(_bare(uri))
        elif _URI.fullmatch(uri):
            references.append(uri)
        else:
            remarks.append("a Geolocation header holds no URI")

    try:
        documents = _documents(multipart.parts_of(request, parts, depth), cids, remarks)
    except MalformedError as error:
        remarks.append(f"the body is broken: {error}")
        documents = []
    locations: list[Location] = []
    for document in documents or _dug_out(request.body):
        found, faults = pidf.salvage(document, xml_bytes)
        locations += found
        remarks += [f"PIDF-LO, {fault}" for fault in faults]
    with suppress(SmsError):  # which is for whoever takes the text to answer
        for sms in text.gather(carried.user_data_in(request, parts, depth)):
            if location := aml.read(text.join(sms) or sms[0]):
                locations.append(location)

    return Conveyed(
        tuple(dict.fromkeys(locations))[: pidf.MOST_LOCATIONS],
        tuple(dict.fromkeys(references)),
        cells.read(request),
        tuple(dict.fromkeys(remarks)),
    )


def _bare(cid: str) -> str:
    """A content id as it may be compared, from either a `cid:` URL or a Content-ID header."""
    return unquote(cid).strip(' \t"<>').lower().removeprefix("cid:").strip(' \t"<>')


def _documents(parts: list[Part], cids: list[str], remarks: list[str]) -> list[bytes]:
    """The parts that are pointed to, in that order, and then any other PIDF part."""
    named = {_bare(part.content_id): part for part in reversed(parts) if part.content_id}
    pointed = [named[cid] for cid in cids if cid in named]
    stray = [part for part in parts if "pidf" in part.content_type and part not in pointed]
    if len(pointed) < len(cids):
        remarks.append("a Geolocation header points to a part that the body does not have")
    if stray:
        remarks.append("no Geolocation header points to a PIDF part of the body")
    return list(dict.fromkeys(part.body for part in pointed + stray))


def _dug_out(body: bytes) -> list[bytes]:
    """A document in a body whose structure or type does not show it."""
    opens = _OPENS.search(body)
    closes = _CLOSES.search(body, opens.end()) if opens else None
    return [body[opens.start() : closes.end()]] if opens and closes else []
