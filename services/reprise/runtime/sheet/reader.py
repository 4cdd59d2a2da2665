"""Reads a subscriber file into edits, and names every cell that is wrong."""

import csv
import re
from collections.abc import Callable, Iterator
from itertools import chain, islice
from pathlib import Path
from typing import Any

from msgspec import Struct, field

from reprise.runtime import textfile
from reprise.runtime.errors import OperatorError
from reprise.runtime.settings import Settings
from reprise.runtime.sheet import cells, columns
from reprise_contracts.subscriber import Edit, Remark

_SAVE_AS = "CSV UTF-8"
_SEPARATORS = ",;\t|"
_HEADER_WITHIN_LINES = 100
_PROGRESS_EVERY_ROWS = 10_000
_KEY_COLUMNS = frozenset({"number", "imsi"})
_NO_PUBLIC_NAME = "this SIM has no number, so it cannot be used until it is given one"


class Sheet(Struct):
    """The edits of the sound rows. With any fault, none of them should be applied."""

    edits: list[Edit] = field(default_factory=list)
    faults: list[Remark] = field(default_factory=list)
    warnings: list[Remark] = field(default_factory=list)


class _Header(Struct, frozen=True):
    line: int
    separator: str
    headings: list[str]


def read(
    path: Path,
    settings: Settings,
    encoding: str | None = None,
    progress: Callable[[int, int], None] | None = None,
    *,
    data: bytes | None = None,
) -> Sheet:
    """Raises OperatorError if the file as a whole is unusable.

    `progress` is told now and then how many lines are read, and of how many. With `data`, as from
    an upload, `path` is only what errors call the file.
    """
    if data is None:
        whole = textfile.read(path, encoding, save_as=_SAVE_AS)
    else:
        whole = textfile.text_of(path, data, encoding, save_as=_SAVE_AS)
    lines = whole.rstrip("\n").split("\n")
    header = _find_header(path, lines)
    table = _Table(header, settings)
    for line, text in enumerate(lines[: header.line - 1], 1):
        table.check_title(line, _split(text, header.separator))
    limit, count = settings.limits.subscriber_rows, 0
    for count, (line, row, values) in enumerate(_rows(lines, header, table.sheet.faults), 1):
        if count > limit:
            raise OperatorError(
                f"{path}: has more than {limit:,} rows; split it, or raise limits.subscriber_rows"
            )
        table.add(line, row, values)
        if progress and count % _PROGRESS_EVERY_ROWS == 0:
            progress(line, len(lines))
    if not count:
        table.sheet.warnings.append(Remark(header.line, "no subscriber follows the header"))
    if progress:
        progress(len(lines), len(lines))
    return table.sheet


def _split(line: str, separator: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return []


def _find_header(path: Path, lines: list[str]) -> _Header:
    """The first of the lines that name most columns, so that a title may mention one."""
    best, most = None, 0
    filled = ((n, text) for n, text in enumerate(lines, 1) if text.strip(f'{_SEPARATORS} "'))
    for line, text in islice(filled, _HEADER_WITHIN_LINES):
        for separator in _SEPARATORS:
            headings = [heading.strip() for heading in _split(text, separator)]
            known = {columns.column_named(heading) for heading in headings} - {None}
            if len(known) > most and known & _KEY_COLUMNS:
                best, most = _Header(line, separator, headings), len(known)
    if best is None:
        raise OperatorError(
            f"{path}: found no header row with a number or imsi column; begin with a row such as "
            "number,user,password, split by commas, semicolons, tabs or |"
        )
    while not best.headings[-1]:
        best.headings.pop()
    return best


def _rows(
    lines: list[str], header: _Header, faults: list[Remark]
) -> Iterator[tuple[int, int, list[str]]]:
    """Line, spreadsheet row and cells of each row of data. A quoted cell may span lines."""
    # Strict, or else a quote that is never closed would swallow the rows below it in silence.
    reader = csv.reader(
        (f"{text}\n" for text in islice(lines, header.line, None)),
        delimiter=header.separator,
        skipinitialspace=True,
        strict=True,
    )
    row = header.line
    while True:
        line, row = header.line + reader.line_num + 1, row + 1
        try:
            values = next(reader)
        except StopIteration:
            return
        except csv.Error:
            problem = 'a " is not closed, or text follows it; inside a quoted cell, write " as ""'
            faults.append(Remark(line, problem))
            continue
        text = "".join(values).strip()
        is_comment = text.startswith("# ") and values[0].strip() == text
        if text and not is_comment and values[: len(header.headings)] != header.headings:
            yield line, row, values


class _Table:
    """Gathers the rows under one header into a Sheet."""

    def __init__(self, header: _Header, settings: Settings) -> None:
        self.sheet = Sheet()
        self._settings, self._width = settings, len(header.headings)
        self._places: dict[str, int] = {}
        self._first_lines: dict[str, int] = {}  # of each number, name and IMSI
        self._line = self._row = header.line
        for place, heading in enumerate(header.headings):
            self._take_heading(place, heading)
        self._blank = {n: value for n, value in columns.DEFAULTS.items() if n in self._places}

    def check_title(self, line: int, values: list[str]) -> None:
        """Sorting a sheet can move its header below subscribers, who must not pass for titles."""
        keys = (values[p] for n, p in self._places.items() if n in _KEY_COLUMNS and p < len(values))
        if sum(map(bool, values)) > 1 and any(re.fullmatch(r"\+[0-9 ]+|[0-9]+", k) for k in keys):
            problem = "this looks like a subscriber, but is above the header; move it below"
            self.sheet.faults.append(Remark(line, problem))

    def add(self, line: int, row: int, values: list[str]) -> None:
        self._line, self._row = line, row
        faults = self.sheet.faults
        if "".join(values[self._width :]).strip():
            problem = (
                f"has {len(values)} cells, but the header has {self._width}; "
                'put a value that holds the separator in "quotes"'
            )
            faults.append(Remark(line, problem))
            return
        before = len(faults)
        fields = self._parse(values)
        if len(faults) == before:
            self._check_row(fields)
        self._claim_names(fields)
        if len(faults) == before:
            self.sheet.edits.append(Edit(fields, line))

    def _take_heading(self, place: int, heading: str) -> None:
        name, cell = columns.column_named(heading), f"cell {cells.reference(place, self._row)}"
        if name is None:
            problem = f"{cell}: the column {heading!r} is unknown and is left out"
            self.sheet.warnings.append(Remark(self._line, problem + columns.suggestion(heading)))
        elif self._places.setdefault(name, place) != place:
            problem = f"{cell}: this is a second column for {name}; keep one"
            self.sheet.faults.append(Remark(self._line, problem))

    def _parse(self, values: list[str]) -> dict[str, Any]:
        fields = self._blank.copy()
        doubts: list[str] = []
        values += [""] * (self._width - len(values))  # spreadsheets may drop trailing blanks
        for name, place in self._places.items():
            if not (cell := values[place].strip()):
                continue
            try:
                if text := cells.text_of(cell, secret=name in columns.SECRETS):
                    fields[name] = columns.PARSERS[name](text, self._settings, doubts.append)
            except ValueError as error:
                self.sheet.faults.append(self._remark(name, str(error)))
            if name == "password" and cell != values[place]:
                doubts.append("the space around it is left out")
            while doubts:
                self.sheet.warnings.append(self._remark(name, doubts.pop(0)))
        return fields

    def _check_row(self, fields: dict[str, Any]) -> None:
        if "op" in fields:
            try:
                columns.replace_op(fields)
            except ValueError as error:
                self.sheet.faults.append(self._remark("op", str(error)))
        if "number" in fields:
            return
        if "imsi" not in fields:
            name = "number" if "number" in self._places else "imsi"
            self.sheet.faults.append(self._remark(name, "is blank; a row needs a number or imsi"))
        elif fields.get("user") or fields.get("identities"):
            return
        elif "k" in fields or "number" in self._places:  # else it only changes a stored SIM
            self.sheet.warnings.append(Remark(self._line, _NO_PUBLIC_NAME))

    def _claim_names(self, fields: dict[str, Any]) -> None:
        single = ((column, fields.get(column)) for column in ("number", "user", "imsi"))
        more = (("identities", name) for name in fields.get("identities", ()))
        for column, name in chain(single, more):
            if name and (first := self._first_lines.setdefault(name, self._line)) != self._line:
                problem = f"{name} is also on line {first}; it can belong to only one subscriber"
                self.sheet.faults.append(self._remark(column, problem))

    def _remark(self, column: str, problem: str) -> Remark:
        cell = cells.reference(self._places[column], self._row)
        return Remark(self._line, f"cell {cell} ({column}): {problem}")
