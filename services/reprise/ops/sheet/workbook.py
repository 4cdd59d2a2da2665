"""An .xlsx or .ods workbook as CSV, with each cell as it is stored and not as it is shown."""

import csv
import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path

from reprise.ops.sheet import cells
from reprise.runtime.base.errors import OperatorError

_MOST_BYTES = 2**30  # unpacked
_EXACT_BELOW = 10**15  # a spreadsheet keeps 15 digits
# Calamine gives a blank for an error, and for a formula that was never worked out. A blank would
# pass for a value left out, so these are turned into the text that the user sees.
_AS_TEXT = (
    (re.compile(rb'(<(?:\w+:)?c [^>]*?\bt=")e"'), rb'\1str"'),
    (
        re.compile(rb'<c (r="\w+")(?: s="\d+")?><f>[^<]*</f>(?:<v ?/>|<v></v>)?</c>'),
        rb'<c \1 t="str"><v>#VALUE!</v></c>',
    ),
    (re.compile(rb' office:string-value=""'), b""),
)


def is_workbook(data: bytes) -> bool:
    return data.startswith(b"PK\x03\x04")


def sheets(path: Path, data: bytes) -> Iterator[tuple[str, str]]:
    """The name and the text of each that is not hidden. A line's number is its row's."""
    from python_calamine import CalamineError, SheetVisibleEnum, load_workbook

    try:
        book = load_workbook(_with_errors_as_text(path, data))
        for each in book.sheets_metadata:
            if each.visible == SheetVisibleEnum.Visible:
                rows = book.get_sheet_by_name(each.name).to_python(skip_empty_area=False)
                writer = csv.writer(text := io.StringIO(), lineterminator="\n")
                writer.writerows(map(_text_of, row) for row in rows)
                yield each.name, text.getvalue()
    except (CalamineError, zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError):
        raise OperatorError(
            f"{path}: this is a damaged workbook (.xlsx, .ods) or another ZIP archive; save its "
            "contents again, as a workbook or as CSV UTF-8"
        ) from None


def _with_errors_as_text(path: Path, data: bytes) -> io.BytesIO:
    mended = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as given, zipfile.ZipFile(mended, "w") as copy:
        if sum(each.file_size for each in given.infolist()) > _MOST_BYTES:
            raise OperatorError(f"{path}: unpacks to over 1 GB; split it, or save it as CSV UTF-8")
        for name in dict.fromkeys(given.namelist()):
            content = given.read(name)
            for pattern, replacement in _AS_TEXT if name.endswith(".xml") else ():
                content = pattern.sub(replacement, content)
            copy.writestr(name, content)
    mended.seek(0)
    return mended


def _text_of(value: object) -> str:
    match value:
        case str():  # with white space that ends no line, and that a password may not hold
            return re.sub("[\r\n]", "\v", value)
        case bool():
            return str(value).upper()
        case int() | float() if abs(value) >= _EXACT_BELOW:
            return f"{value:.5E}"
        case int() | float():
            return f"{value:.15g}"
    return cells.DATE
