"""The cell that a phone is in, as P-Access-Network-Info gives it (TS 24.229 §7.2A.4.3).

An id of the wrong length is kept, since it can still be matched against a pattern.
"""

import re

from msgspec import Struct

from reprise_contracts.sip.message import Message
from reprise_contracts.sip.syntax import parse_params, unquote

MOST_CELLS = 8

_RADIOS = {"GERAN": "GSM", "E-UTRAN": "LTE", "UTRAN": "UMTS", "NR": "NR"}
_DIGITS = {"GSM": (4, 4), "UMTS": (4, 7), "LTE": (4, 7), "NR": (6, 9)}  # of the area and the cell
_ID = re.compile(r"[0-9A-F]{5,40}")


class Parts(Struct, frozen=True):
    mcc: str
    mnc: str
    area: str  # the LAC or the TAC, in hex
    cell: str  # in hex


class Cell(Struct, frozen=True, omit_defaults=True):
    id: str  # in upper case
    radio: str = ""  # GSM, UMTS, LTE or NR, if it is known

    @property
    def parts(self) -> Parts | None:
        """None if the id does not have the form of its radio's."""
        if self.radio not in _DIGITS:
            return None
        area, cell = _DIGITS[self.radio]
        form = rf"([0-9]{{3}})([0-9]{{2,3}})(.{{{area}}})(.{{{cell}}})"
        return Parts(*found.groups()) if (found := re.fullmatch(form, self.id)) else None

    @property
    def description(self) -> str:
        text = f"{self.radio} cell {self.id}".lstrip()
        if parts := self.parts:
            text += f" (network {parts.mcc}-{parts.mnc}, area {parts.area}, cell {parts.cell})"
        return text


def as_id(text: str) -> str | None:
    """`text` in upper case and without separators, or None if it is no cell id."""
    bare = _bare(text)
    return bare if _ID.fullmatch(bare) else None


def as_pattern(text: str) -> str:
    """The same for an id that may have `*` and `?` in it. Raises ValueError."""
    bare = _bare(text)
    if not as_id(bare) and not (re.fullmatch(r"[0-9A-F*?]{1,40}", bare) and {*"*?"} & {*bare}):
        raise ValueError(
            f"{text!r} must be a cell id in hex digits, in which * stands for any digits and ? "
            'for one, such as "234151D0F*"'
        )
    return bare


def read(message: Message) -> tuple[Cell, ...]:
    """Those that the network vouches for come first. A phone on Wi-Fi may name its last cell."""
    found: list[tuple[bool, Cell]] = []
    for value in message.values("p-access-network-info") + message.values("cellular-network-info"):
        access, params = value.partition(";")[0].upper(), parse_params(value)
        given = params.get("utran-cell-id-3gpp") or params.get("cgi-3gpp") or ""
        if cell_id := as_id(unquote(given)):
            radio = next((radio for mark, radio in _RADIOS.items() if f"-{mark}" in access), "")
            found.append(("network-provided" not in params, Cell(cell_id, radio)))
    found.sort(key=lambda each: each[0])
    return tuple(dict.fromkeys(cell for _, cell in found))[:MOST_CELLS]


def _bare(text: str) -> str:
    return re.sub(r"[\s:-]", "", text).upper()
