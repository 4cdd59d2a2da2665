"""Turns each subscriber's texts into an edit, whatever kind of file they came from."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from itertools import chain
from typing import Any, TypeAlias

from msgspec import Struct, field

from reprise.ops.sheet import cells, columns
from reprise.ops.sheet.edits import Edits
from reprise.runtime.settings import Settings
from reprise_contracts.numbering import from_msisdn
from reprise_contracts.subscriber import Edit, Remark

Blame: TypeAlias = Callable[[str, str], Remark]  # says a problem of one column, where it stands

_NO_PUBLIC_NAME = "this SIM has no number, so it cannot be used until it is given one"
_GIVEN_PLUS = "the MSISDN is read as an international number, and gets a +"
_KEPT_BARE = (
    "the MSISDN is no possible international number, so it is kept as a private one, with no +"
)
_LIKE_A_SECRET = re.compile(r"[0-9a-fA-F]{8,}|[0-9]{4,}")
_ONLY_IMSI = "the MSISDN only repeats the IMSI, and is left out"


class Sheet(Struct):
    """The edits of the sound rows. With any fault, none of them should be applied."""

    edits: Edits = field(default_factory=Edits)
    faults: list[Remark] = field(default_factory=list)
    warnings: list[Remark] = field(default_factory=list)
    # An export may have all its records on one line. So there an edit's `line` is the number of
    # its record, and this has the line on which each begins.
    record_lines: list[int] = field(default_factory=list)

    def remark(self, at: int, text: str) -> Remark:
        """What is said of the edit whose `line` is `at`, at its place in the file."""
        if self.record_lines:
            return Remark(self.record_lines[at - 1], f"record {at}: {text}")
        return Remark(at, text)


class Rows:
    """With `msisdns`, numbers are written as on a SIM or in an HSS: in E.164 without the +."""

    def __init__(self, sheet: Sheet, settings: Settings, *, msisdns: bool) -> None:
        self._sheet, self._settings, self._msisdns = sheet, settings, msisdns
        self._owners: dict[str, int] = {}  # of each number, name and IMSI
        self._common: Counter[str] = Counter()  # warnings that may hold for a whole batch of SIMs
        self._first_at: dict[str, int] = {}

    def add(self, at: int, texts: Mapping[str, str], blame: Blame) -> None:
        faults = self._sheet.faults
        before = len(faults)
        if self._msisdns and _repeats_imsi(texts):
            self.warn_once(at, _ONLY_IMSI)
            texts = {**texts, "number": ""}
        fields = self._parse(at, texts, blame)
        if len(faults) == before:
            self._check(at, fields, texts, blame)
        self._claim_names(at, fields, blame)
        if len(faults) == before:
            self._sheet.edits.append(Edit(fields, at))

    def warn_once(self, at: int, text: str) -> None:
        self._first_at.setdefault(text, at)
        self._common[text] += 1

    def finish(self) -> None:
        for text, count in self._common.items():
            more = f" (and {count - 1:,} more like it)" if count > 1 else ""
            self._sheet.warnings.append(self._sheet.remark(self._first_at[text], text + more))

    def _parse(self, at: int, texts: Mapping[str, str], blame: Blame) -> dict[str, Any]:
        fields: dict[str, Any] = {}
        doubts: list[str] = []
        for name, given in texts.items():
            if name in columns.DEFAULTS:
                fields[name] = columns.DEFAULTS[name]
            if not (cell := given.strip()):
                continue
            try:
                if text := cells.text_of(cell, secret=name in columns.SECRETS):
                    fields[name] = self._value(at, name, text, doubts.append)
            except ValueError as error:
                if name in columns.LABELS:
                    del fields[name]
                    doubts.append(f"is left out: {error}")
                else:
                    self._sheet.faults.append(blame(name, str(error)))
            if name == "password" and cell != given:
                doubts.append("the space around it is left out")
            while doubts:
                self._sheet.warnings.append(blame(name, doubts.pop(0)))
        return fields

    def _value(self, at: int, name: str, text: str, warn: columns.Warn) -> Any:
        if self._msisdns and name == "number":
            return self._msisdn(at, text)
        if self._msisdns and name == "identities" and self._sheet.record_lines:
            return tuple(dict.fromkeys(self._msisdn(at, each) for each in text.split(",")))
        return columns.PARSERS[name](text, self._settings, warn)

    def _msisdn(self, at: int, text: str) -> str:
        """Labs also put extensions and made-up digits here, which their handsets dial as such."""
        number = columns.digits_of(text)
        if number.startswith("+"):
            return number
        read = from_msisdn(number)
        self.warn_once(at, _KEPT_BARE if read == number else _GIVEN_PLUS)
        return read

    def _check(self, at: int, fields: dict[str, Any], given: Iterable[str], blame: Blame) -> None:
        if "op" in fields:
            try:
                columns.replace_op(fields)
            except ValueError as error:
                self._sheet.faults.append(blame("op", str(error)))
        if "number" in fields:
            return
        if "imsi" not in fields:
            name = "number" if "number" in given else "imsi"
            self._sheet.faults.append(blame(name, "is blank; a row needs a number or imsi"))
        elif fields.get("user") or fields.get("identities"):
            return
        elif "k" in fields or "number" in given:  # else it only changes a stored SIM
            self.warn_once(at, _NO_PUBLIC_NAME)

    def _claim_names(self, at: int, fields: dict[str, Any], blame: Blame) -> None:
        single = ((column, fields.get(column)) for column in ("number", "user", "imsi"))
        more = (("identities", name) for name in fields.get("identities", ()))
        for column, name in chain(single, more):
            if name and (first := self._owners.setdefault(name, at)) != at:
                place = f"in record {first}" if self._sheet.record_lines else f"on line {first}"
                problem = f"{name} is also {place}; it can belong to only one subscriber"
                self._sheet.faults.append(blame(column, problem))


def _repeats_imsi(texts: Mapping[str, str]) -> bool:
    """Some vendors fill the column so. An IMSI is barred for calls, and is no number."""
    number = texts.get("number", "").strip()
    return bool(number) and number == texts.get("imsi", "").strip()


def left_out(names: Iterable[str]) -> str:
    """In a damaged file a value may pass for a name, so what could be a key or a PIN is hidden."""
    shown = (_LIKE_A_SECRET.sub("…", repr(name)[1:-1]) for name in names)
    return f"left out, and not stored: {', '.join(dict.fromkeys(shown))}"
