"""Screening of a workbook's XML for what fastexcel cannot load: it would panic, run out of memory or give up."""

import re

import polars as pl
from xlsxwriter.utility import xl_col_to_name

from coat_store.errors import InputError
from coat_trainer.files.layout import MAX_SHEET_COLUMNS, MAX_SHEET_ROWS
from coat_trainer.files.unpacking import File

FORMULA = rb"<(?:\w+:)?f\b[^>]*(?:/>|>[^<]*</(?:\w+:)?f>)"
MAX_SHEET_CELLS = 100_000_000
"""A sheet is loaded as a full rectangle, so one stray cell in a far corner would exhaust the memory."""
# Below that limit, the rectangle may have this many cells, and this many more for each filled one.
_SPARE_CELLS, _CELLS_PER_FILLED = 10_000_000, 20

# Nine digits or an exponent: as a date, a negative number this large overflows.
_HUGE_NEGATIVE = rb"v>-(?:[0-9]{9}|[0-9.]+[eE]\+?[0-9]|(?i:inf))"
_STYLE_OF_HUGE_NEGATIVE = re.compile(rb' s="[0-9]+"(?=[^<>]*>\s*(?:%s)?\s*<(?:\w+:)?%s)' % (FORMULA, _HUGE_NEGATIVE))
_ERROR_TYPE = re.compile(rb' t="e"(?=[^<>]*>)')
_UNUSUAL_TAG = r'<(?:\w+:)?(?:c|row)(?:>|\s(?:[^r]|r[^=]|r=[^"]))'
_ROW_OR_CELL = re.compile(rb"<(\w+:|)(c|row)((?:[\s/][^>]*)?)>")
_POSITION = re.compile(rb'\sr="([A-Z]{0,7})([0-9]{1,10})"')
_FILLED_COLUMN = re.compile(rb'c r="([A-Z]{1,7})[0-9]+"[^>/]*>')
_FILLED_COLUMN_PAST_Z = re.compile(rb'c r="([A-Z]{2,7})[0-9]+"[^>/]*>')
_CELL_ROW = re.compile(rb'c r="[A-Z]+([0-9]{1,10})"')
_LETTERS = 26


def contains(xml: bytes, pattern: str) -> bool:
    """Whether a pattern occurs. Polars searches a sheet several times as fast as `re` does."""
    return pl.Series([xml]).cast(pl.String, strict=False).str.contains(pattern).any()


def with_positions(file: File, xml: bytes) -> bytes:
    """Return a sheet's XML with each row and cell stating its position first, as spreadsheets write them.

    The format lets a program leave positions out, and put attributes in any order and in either kind of quotes.
    """
    if not contains(xml, _UNUSUAL_TAG):
        return xml
    row = column = 0

    def positioned(tag: re.Match[bytes]) -> bytes:
        nonlocal row, column
        attributes = tag[3].replace(b"'", b'"')
        stated = _POSITION.search(attributes)
        if tag[2] == b"row":
            row, column = int(stated[2]) if stated else row + 1, 0
            position = str(row)
        else:
            column = column_number(stated[1]) if stated else column + 1
            position = f"{xl_col_to_name(max(column, 1) - 1)}{int(stated[2]) if stated else row}"
        if row > MAX_SHEET_ROWS + 1 or column > MAX_SHEET_COLUMNS:
            raise InputError(f"{file} has a sheet with more rows or columns than Excel's. Save the sheet as CSV.")
        return b'<%s%s r="%s"%s>' % (tag[1], tag[2], position.encode(), _POSITION.sub(b"", attributes))

    return _ROW_OR_CELL.sub(positioned, xml)


def loadable(xml: bytes) -> bytes:
    """Return a sheet's XML with huge negative numbers unformatted, and each error as the text that the screen shows.

    fastexcel would give an error as a blank, and one of Excel's newer ones, such as `#SPILL!`, would spoil the sheet.
    """
    if re.search(_HUGE_NEGATIVE, xml):
        xml = _STYLE_OF_HUGE_NEGATIVE.sub(b"", xml)
    return _ERROR_TYPE.sub(b' t="str"', xml)


def column_number(name: bytes) -> int:
    """The position of a column such as `AB`, counting from 1."""
    return sum((letter - ord("A") + 1) * _LETTERS**place for place, letter in enumerate(reversed(name)))


def check_extent(file: File, xml: bytes) -> None:
    """Raise `InputError` if a sheet is larger than Excel's, or its filled cells span too large a rectangle."""
    cure = "Delete what lies outside the table, or save the sheet as CSV."
    if xml.count(b"<row") > MAX_SHEET_ROWS + 2:  # With the header, and the element `rowBreaks`.
        raise InputError(f"{file} has a sheet with more rows than the limit of {MAX_SHEET_ROWS + 1:,}. {cure}")
    last_filled = _CELL_ROW.match(xml, max(xml.rfind(b'c r="', 0, max(xml.rfind(b"</c>"), 0)), 0))
    if not last_filled:
        return
    rows, limit = int(last_filled[1]), min(MAX_SHEET_CELLS, _SPARE_CELLS + _CELLS_PER_FILLED * xml.count(b"</c>"))
    # Finding the columns up to Z means a match for nearly every cell, so it is done only where they could matter.
    pattern = _FILLED_COLUMN if _LETTERS * rows > limit else _FILLED_COLUMN_PAST_Z
    column = max({found[1] for found in pattern.finditer(xml)}, key=lambda name: (len(name), name), default=b"A")
    width = column_number(column)
    if width > MAX_SHEET_COLUMNS:
        raise InputError(f"{file} has a sheet with {width:,} columns, and the limit is {MAX_SHEET_COLUMNS:,}. {cure}")
    if width * rows > limit:
        raise InputError(
            f"{file} has a sheet with cells as far as column {column.decode()} and row {rows:,}, and the limit for a "
            f"sheet so filled is {limit:,} cells. {cure}"
        )
