"""Civic addresses (RFC 5139), and the way they are typed: "country=GB; A3=London"."""

import unicodedata
from fnmatch import fnmatchcase
from typing import Self

from msgspec import Struct

# In the order of the schema.
NAMES = (
    *("country", "A1", "A2", "A3", "A4", "A5", "A6", "PRM", "PRD", "RD", "STS", "POD", "POM"),
    *("RDSEC", "RDBR", "RDSUBBR", "HNO", "HNS", "LMK", "LOC", "FLR", "NAM", "PC", "BLD", "UNIT"),
    *("ROOM", "SEAT", "PLC", "PCN", "POBOX", "ADDCODE"),
)
_SPELLING = {name.lower(): name for name in NAMES}


def spelt(name: str) -> str:
    """A field's name as the standard writes it, or "" if it has no such field."""
    return _SPELLING.get(name.strip().lower(), "")


class Civic(Struct, frozen=True, tag="civic"):
    fields: tuple[tuple[str, str], ...]

    @classmethod
    def parse(cls, text: str) -> Self:
        """Raises ValueError."""
        fields: dict[str, str] = {}
        for piece in filter(str.strip, text.split(";")):
            written, _, value = piece.partition("=")
            if not value.strip() or "=" in value:
                raise ValueError(f'{text!r} must be written like "country=GB; A3=London"')
            if not (name := spelt(written)):
                raise ValueError(
                    f"{written.strip()!r} is no field of a civic address; "
                    f"choose from {', '.join(NAMES)}"
                )
            if name in fields:
                raise ValueError(f"{text!r} has {name} twice; make it two addresses")
            fields[name] = " ".join(value.split())
        if not fields:
            raise ValueError('an address needs a field, as in "country=GB; A3=London"')
        return cls(tuple(fields.items()))

    def __str__(self) -> str:
        return "; ".join(f"{name}={value}" for name, value in self.fields)

    def get(self, name: str) -> str:
        return next((value for each, value in self.fields if each == name), "")

    def covers(self, address: "Civic") -> bool:
        """Whether the address has each of these fields, in which `*` and `?` are wildcards."""
        return all(
            (given := address.get(name))
            and fnmatchcase(folded(given), folded(value).replace("[", "[[]"))
            for name, value in self.fields
        )


def folded(text: str) -> str:
    return unicodedata.normalize("NFKC", text).casefold()
