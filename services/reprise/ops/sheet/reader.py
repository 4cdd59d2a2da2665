"""Reads a subscriber file into edits, and names every cell or record that is wrong.

The kind of file is told by its content alone.
"""

import re
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from reprise.ops.sheet import cells, columns, documents, exports, table, workbook
from reprise.ops.sheet.rows import Rows, Sheet, left_out
from reprise.runtime.base import textfile
from reprise.runtime.base.errors import OperatorError
from reprise.runtime.settings import Settings
from reprise_contracts.subscriber import Remark

_Row = TypeVar("_Row", bound=tuple[Any, ...])  # its line comes first

_SAVE_AS = "CSV UTF-8"
_PROGRESS_EVERY_ROWS = 10_000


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
    data, sheet = textfile.bytes_of(path) if data is None else data, Sheet()
    if workbook.is_workbook(data):
        whole = _the_sheet_of(path, data)
    else:
        whole = textfile.text_of(path, data, encoding, save_as=_SAVE_AS)
    del data
    lines = table.as_plain_list(whole.rstrip("\n").split("\n"))

    def counted(rows: Iterable[_Row], if_none: Remark) -> Iterator[_Row]:
        limit, count = settings.limits.subscriber_rows, 0
        for count, row in enumerate(rows, 1):
            if count > limit:
                raise OperatorError(
                    f"{path}: has more than {limit:,} rows; split it, or raise "
                    "limits.subscriber_rows"
                )
            yield row
            if progress and count % _PROGRESS_EVERY_ROWS == 0:
                progress(row[0], len(lines))
        if not count:
            sheet.warnings.append(if_none)

    if documents.is_json(whole):
        empty = Remark(1, "the export has no subscriber")
        exports.gather(counted(documents.records(path, whole), empty), settings, sheet)
    elif header := table.find_header(lines):
        empty = Remark(header.line, "no subscriber follows the header")
        _check_titles(lines, header, sheet)
        if exports.kind_of(header.headings):
            records = table.records(lines, header, sheet.faults)
            exports.gather(counted(records, empty), settings, sheet)
        else:
            _gather(
                counted(table.rows(lines, header, sheet.faults), empty), header, settings, sheet
            )
    else:
        raise OperatorError(
            f"{path}: found no header row with a number or imsi column; begin with a row such as "
            "number,user,password, split by commas, semicolons, tabs or |"
        )
    if progress:
        progress(len(lines), len(lines))
    return sheet


def _the_sheet_of(path: Path, data: bytes) -> str:
    """The one that has subscribers, beside any with notes. It is empty if none has."""
    found = {}
    for name, text in workbook.sheets(path, data):
        lines = text.rstrip("\n").split("\n")
        if header := table.find_header(lines):
            found[name] = text, any(table.rows(lines, header, []))
    filled = [name for name, (_, has_rows) in found.items() if has_rows]
    if len(filled) > 1:
        raise OperatorError(
            f"{path}: the sheets {', '.join(map(repr, filled))} each have subscribers; put them "
            "on one, or hide those that are not to be imported"
        )
    return next((found[name][0] for name in (*filled, *found)), "")


def _check_titles(lines: list[str], header: table.Header, sheet: Sheet) -> None:
    """Sorting a sheet can move its header below subscribers, who must not pass for titles."""
    is_key = [columns.column_named(heading) in table.KEY_COLUMNS for heading in header.headings]
    for line, text in enumerate(lines[: header.line], 1):
        values = table.split(text, header.separator)
        keys = (value for value, key in zip(values, is_key, strict=False) if key)
        if sum(map(bool, values)) > 1 and any(re.fullmatch(r"\+[0-9 ]+|[0-9]+", k) for k in keys):
            problem = "this looks like a subscriber, but is above the header; move it below"
            sheet.faults.append(Remark(line, problem))


def _gather(
    found: Iterable[tuple[int, int, list[str]]],
    header: table.Header,
    settings: Settings,
    sheet: Sheet,
) -> None:
    places = _places(header, sheet)
    msisdns = "imsi" in places and "msisdn" in map(columns.folded, header.headings)
    rows = Rows(sheet, settings, msisdns=msisdns)

    def blame(line: int, row: int, column: str, problem: str) -> Remark:
        return Remark(line, f"cell {cells.reference(places[column], row)} ({column}): {problem}")

    for line, row, values in found:
        if problem := table.misfit(values, header):
            sheet.faults.append(Remark(line, problem))
            continue
        values += [""] * (len(header.headings) - len(values))
        texts = {name: values[place] for name, place in places.items()}
        rows.add(line, texts, partial(blame, line, row))
    rows.finish()


def _places(header: table.Header, sheet: Sheet) -> dict[str, int]:
    """Where each of our columns stands."""
    places: dict[str, int] = {}
    unused, misspelt, line = [], [], header.line or 1
    names = columns.columns_of(header.headings)
    for place, heading in enumerate(header.headings):
        cell = f"cell {cells.reference(place, line)}"
        if name := names[place]:
            if places.setdefault(name, place) != place:
                problem = f"{cell}: this is a second column for {name}; keep one"
                sheet.faults.append(Remark(line, problem))
        elif hint := columns.suggestion(heading):
            misspelt.append(f"{cell}: the column {heading!r} is unknown and is left out{hint}")
        else:
            unused.append(heading or f"the column under {cell}")
    sheet.warnings += [Remark(line, text) for text in [left_out(unused)] * bool(unused) + misspelt]
    return places
