"""Workbooks as openpyxl and odfpy write them, and SIM vendors' output files."""

import datetime
import io
from pathlib import Path

import openpyxl
import pytest
from odf import opendocument, table, text
from tests.unit.test_sheet import FIELDS, OPC, SETTINGS, K

from reprise.ops import sheet
from reprise.runtime.base.errors import OperatorError

HEADER = ["Number", "User", "Password", "DND"]
ROWS = [["+447700900001", "alice", "sécret", True], [1002, None, "b", None]]
IMSI = "001010000000001"


def xlsx(*sheets, hidden=()):
    book = openpyxl.Workbook()
    for n, rows in enumerate(sheets):
        page = book.create_sheet(f"page{n}")
        page.sheet_state = "hidden" if n in hidden else "visible"
        for row in rows:
            page.append(row)
    book.save(file := io.BytesIO())
    return file.getvalue()


def ods(*sheets):
    book = opendocument.OpenDocumentSpreadsheet()
    for n, rows in enumerate(sheets):
        book.spreadsheet.addElement(page := table.Table(name=f"page{n}"))
        for row in rows:
            page.addElement(line := table.TableRow())
            for value in row or [None]:
                line.addElement(ods_cell(value))
    book.write(file := io.BytesIO())
    return file.getvalue()


def ods_cell(value):
    match value:
        case None:
            return table.TableCell()
        case bool():
            return table.TableCell(valuetype="boolean", booleanvalue=value)
        case int() | float():
            return table.TableCell(valuetype="float", value=value)
        case datetime.date():
            return table.TableCell(valuetype="date", datevalue=value.isoformat())
    error = {"stringvalue": ""} if value.startswith("#") else {}  # as LibreOffice has one
    cell = table.TableCell(valuetype="string", **error)
    cell.addElement(text.P(text=value))
    return cell


def read(data):
    return sheet.read(Path("file"), SETTINGS, data=data)


def fields(data):
    found = read(data)
    assert found.faults == []
    return [each.fields for each in found.edits]


@pytest.mark.parametrize("saved", [xlsx, ods])
def test_a_workbook_reads_as_its_csv_would(saved):
    assert fields(saved([HEADER, *ROWS])) == FIELDS
    moved = [[], ["Phones,\nDecember"], *([None, *row] for row in (HEADER, ROWS[0], [], ROWS[1]))]
    assert fields(saved([["Notes"]], [HEADER], moved)) == FIELDS


@pytest.mark.parametrize("saved", [xlsx, ods])
@pytest.mark.parametrize(
    ("column", "value", "fault"),
    [
        ("number", 447700900001, "lacks its +"),
        ("imsi", int(IMSI), "dropped its leading zeros"),
        ("k", float("1" * 32), "rounded to scientific notation"),
        ("password", datetime.date(2026, 1, 2), "turned it into a date"),
        ("password", "#NAME?", "mark for an error"),
    ],
)
def test_a_cell_that_was_destroyed_is_named(saved, column, value, fault):
    other = ["user", "a"] if column == "number" else ["number", "1001"]
    (found,) = read(saved([[], [other[0], column], [other[1], value]])).faults
    assert found.line == 3 and f"cell B3 ({column})" in found.text and fault in found.text


def test_a_formula_with_no_result_is_no_blank():
    (found,) = read(xlsx([["number", "password"], ["1001", "=secret"]])).faults
    assert "cell B2" in found.text


def test_no_sheet_of_subscribers_is_passed_over_unless_it_is_hidden():
    sheets = [HEADER, *ROWS], [HEADER, ["1003", "", "c"]]
    with pytest.raises(OperatorError, match="'page0', 'page1' each have subscribers"):
        read(xlsx(*sheets))
    assert fields(xlsx(*sheets, hidden=[1])) == FIELDS


def test_a_workbook_that_is_cut_short_gets_one_message():
    with pytest.raises(OperatorError, match="damaged workbook"):
        read(xlsx([HEADER, *ROWS])[:-200])


@pytest.mark.parametrize(
    "columns", ["Var_Out: ICCID/IMSI/KI/OPC", "var_out:\n ICCID / IMSI / Ki / OPc"]
)
def test_a_vendors_output_file(columns):
    head = f"*HEADER\nQuantity: 1\n*INPUT VARIABLES\nVar_In:\nIMSI: {IMSI}\n*OUTPUT VARIABLES\n"
    data = f"{head}{columns}\n8944000000000000001\t{IMSI}  {K} {OPC} \n****\n"
    sim = {"iccid": "8944000000000000001", "imsi": IMSI, "k": K, "opc": OPC}
    assert fields(data.replace("\n", "\r\n").encode()) == [sim]


@pytest.mark.parametrize(
    "data",
    [
        f"IMSI PIN KI OPC\n{IMSI}  {K} {OPC}",
        f"PIN IMSI KI OPC\n {IMSI} {K} {OPC}",
        f"IMSI KI OPC PIN\n{IMSI} {K} {OPC} ",
    ],
)
def test_a_blank_cell_between_single_spaces(data):
    assert fields(data.encode()) == [{"imsi": IMSI, "k": K, "opc": OPC}]
