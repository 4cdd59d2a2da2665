"""What spreadsheets do to a cell: values that they destroy, and text that they would run."""

import re

from reprise.runtime.base.textfile import is_undecoded

DATE = "\x01date"  # in place of a workbook's date or time

_ROUNDED = r"\+?[0-9](?:[.,][0-9]+[Ee]\+?|[Ee]\+)[0-9]{1,3}"
_FILLER = r"#(?:NAME\?|VALUE!|REF!|DIV/0!|NUM!|N/A|ERROR!|#{3,})|Err:5[0-9]{2}|NULL|N/A|NaN|\\N"
_DESTROYED = re.compile(rf"({_ROUNDED})|{_FILLER}")
# An apostrophe in front keeps these as text. One that is already there gets another.
_NEEDS_GUARD = re.compile(rf"'*(?:[=+@-]|(?:{_ROUNDED}|{_FILLER})\Z)")
_TEXT_FORMULA = re.compile(r'="([^"]*)"')
_NUMBER = re.compile(r"\+[0-9]+")

# A formula, or what could pass for a quantity or a date. A short whole number comes to no harm.
_NOT_KEPT = re.compile(r"[\s'=+@-]|(?![1-9][0-9]{0,10}\Z)[0-9.,(][0-9.,:/%()eE +-]*\Z")


def kept_as_text(text: str) -> str:
    """`text` as a cell that a spreadsheet neither runs nor changes, with no help from its user."""
    return f"'{text}" if _NOT_KEPT.match(text) else text


def guarded(text: str) -> str:
    """`text` as a cell that no spreadsheet runs. An E.164 number runs nothing, and stays plain."""
    return f"'{text}" if _NEEDS_GUARD.match(text) and not _NUMBER.fullmatch(text) else text


def text_of(cell: str, *, secret: bool) -> str:
    """The text that a cell stands for. Raises ValueError if that can no longer be known."""
    if is_undecoded(cell):
        raise ValueError(
            "has characters in an unknown encoding; save the file as CSV UTF-8, or name its "
            "code page, as in --encoding cp1252"
        )
    if cell == DATE:
        raise ValueError(
            "a spreadsheet has turned it into a date or a time; format the column as text and "
            "enter it again"
        )
    if destroyed := _DESTROYED.fullmatch(cell):
        shown = "the value" if secret else cell
        raise ValueError(
            f"{shown} has been rounded to scientific notation by a spreadsheet, and its digits "
            "are lost; format the column as text and enter it again"
            if destroyed[1]
            else f"{shown} is a program's mark for an error or a missing value; enter the value "
            "as text, or leave the cell blank"
        )
    if cell[0] == "'" and _NEEDS_GUARD.match(cell):
        return cell[1:]
    if cell[0] == "=" and (formula := _TEXT_FORMULA.fullmatch(cell)):
        return formula[1]
    return cell


def reference(column: int, row: int) -> str:
    """A cell's name in a spreadsheet: column 0 of row 2 is A2."""
    letters = ""
    while column >= 0:
        letters = chr(ord("A") + column % 26) + letters
        column = column // 26 - 1
    return f"{letters}{row}"
