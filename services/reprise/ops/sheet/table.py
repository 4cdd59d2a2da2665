"""Finds the header and the rows of a CSV file."""

import csv
import re
from collections.abc import Iterator
from itertools import islice

from msgspec import Struct

from reprise.ops.sheet import columns, exports
from reprise_contracts.subscriber import Remark

KEY_COLUMNS = frozenset({"number", "imsi"})

_SEPARATORS = ",;\t|"
_HEADER_WITHIN_LINES = 100
_VAR_OUT = re.compile(r"\s*var_out\s*:(.*)", re.IGNORECASE)
# pySim-prog's --write-csv writes these columns, and no header.
_PYSIM = ["name", "iccid", "mcc", "mnc", "imsi", "smsp", "ki", "opc"]
_PYSIM_FROM_IMSI = re.compile(r"[0-9]{14,15},[^,]*,[0-9a-fA-F]{32},[0-9a-fA-F]{32}")


class Header(Struct, frozen=True):
    line: int  # if the file has none, the line before the first row
    separator: str
    headings: list[str]
    evenly_spaced: bool = False  # split by single spaces, so that two in a row hold a blank cell


def split(line: str, separator: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return []


def as_plain_list(lines: list[str]) -> list[str]:
    """A SIM vendor's output file, as a list split by spaces with the same line numbers.

    It names its columns after `var_out:`, on that line or the next. Other files stay as they are.
    """
    for at, text in enumerate(lines[:_HEADER_WITHIN_LINES]):
        if found := _VAR_OUT.match(text):
            rest = ["" if e.lstrip().startswith("*") else e for e in (found[1], *lines[at + 1 :])]
            if (
                first := next((n for n, each in enumerate(rest) if each.strip()), None)
            ) is not None:
                rest[first] = rest[first].replace("/", " ")
            return [""] * at + [" ".join(each.split()) for each in rest]
    return lines


def find_header(lines: list[str]) -> Header | None:
    filled = ((n, text) for n, text in enumerate(lines, 1) if text.strip(f'{_SEPARATORS} "'))
    top = list(islice(filled, _HEADER_WITHIN_LINES))
    candidates = [_as_header(*each, separator) for each in top for separator in _SEPARATORS]
    # Only a list of SIMs may be split by spaces, or any sentence could pass for a header.
    spaced = (_as_header(*each, " ") for each in top)
    candidates += [header for header in spaced if _known(header) >= {"imsi", "k"}]
    if dumps := [header for header in candidates if exports.kind_of(header.headings)]:
        return dumps[0]
    if keyed := [header for header in candidates if _known(header) & KEY_COLUMNS]:
        # The first of the lines that name most columns, so that a title may mention one.
        return max(keyed, key=lambda header: (header.separator != " ", len(_known(header))))
    wide = [row for row in candidates if len(row.headings) == len(_PYSIM)]
    for row in wide:
        if _PYSIM_FROM_IMSI.fullmatch(",".join(row.headings[_PYSIM.index("imsi") :])):
            first = next(each for each in wide if each.separator == row.separator)
            return Header(first.line - 1, row.separator, _PYSIM)
    return None


def _as_header(line: int, text: str, separator: str) -> Header:
    headings = [heading.strip() for heading in split(text, separator)]
    while headings and not headings[-1]:
        headings.pop()
    return Header(line, separator, headings, separator == " " and "  " not in text.strip())


def _known(header: Header) -> set[str | None]:
    return set(map(columns.column_named, header.headings)) - {None}


def rows(
    lines: list[str], header: Header, faults: list[Remark]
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
        if header.evenly_spaced and sum(map(bool, values)) < len(header.headings):
            exact = lines[line - 1].split(" ")
            values = exact if len(exact) == len(header.headings) else [*filter(None, values)]
        text = "".join(values).strip()
        is_comment = text.startswith("# ") and (values[0].strip() == text)
        is_comment |= header.separator == " " and values[:1] == ["#"]
        if text and not is_comment and values[: len(header.headings)] != header.headings:
            yield line, row, values


def misfit(values: list[str], header: Header) -> str:
    """Why these cells cannot be matched to the headings, if so. Trailing blanks may be missing."""
    width = len(header.headings)
    exact = header.evenly_spaced and len(values) == width
    if header.separator == " " and not exact and (count := sum(map(bool, values))) != width:
        return (
            f"has {count} cells, but the header has {width}; to leave one blank, split every "
            "line by single spaces, or by commas"
        )
    if "".join(values[width:]).strip():
        return (
            f"has {len(values)} cells, but the header has {width}; "
            'put a value that holds the separator in "quotes"'
        )
    return ""


def records(lines: list[str], header: Header, faults: list[Remark]) -> Iterator[exports.Found]:
    """The rows of a database's dump, in which one table may follow another."""
    for line, _, values in rows(lines, header, faults):
        values = [value.strip() for value in values]
        if exports.kind_of(values):
            header = Header(line, header.separator, values)
        elif problem := misfit(values, header):
            faults.append(Remark(line, problem))
        else:
            texts = ["" if value in ("NULL", r"\N") else value for value in values]
            texts += [""] * (len(header.headings) - len(texts))
            yield line, dict(zip(header.headings, texts, strict=False))
