"""Screening of a workbook's XML for what fastexcel cannot load: it would panic, run out of memory or give up."""

import io
import re
import zipfile
from pathlib import Path

from coat_store.errors import InputError
from coat_trainer.files.layout import MAX_SHEET_COLUMNS, MAX_SHEET_ROWS

MAX_UNPACKED_BYTES = 2**30
MAX_SHEET_CELLS = 100_000_000
"""A sheet is loaded as a full rectangle, so one stray cell in a far corner would exhaust the memory."""
# Below that limit, the rectangle may have this many cells, and this many more for each filled one.
_SPARE_CELLS, _CELLS_PER_FILLED = 10_000_000, 20

# Nine digits or an exponent: as a date, a negative number this large overflows.
_HUGE_NEGATIVE = rb"v>-(?:[0-9]{9}|[0-9.]+[eE]\+?[0-9]|(?i:inf))"
_FORMULA = rb"(?:<(?:\w+:)?f\b[^>]*(?:/>|>[^<]*</(?:\w+:)?f>))?"
_STYLE_OF_HUGE_NEGATIVE = re.compile(rb' s="[0-9]+"(?=[^<>]*>\s*%s\s*<(?:\w+:)?%s)' % (_FORMULA, _HUGE_NEGATIVE))
_ERROR_VALUE = re.compile(rb'( t="e"[^<>]*>\s*%s\s*<(?:\w+:)?v>)[^<]*' % _FORMULA)
_FILLED_COLUMN = re.compile(rb'c r="([A-Z]{1,7})[0-9]+"[^>/]*>')
_FILLED_COLUMN_PAST_Z = re.compile(rb'c r="([A-Z]{2,7})[0-9]+"[^>/]*>')
_CELL_ROW = re.compile(rb'c r="[A-Z]+([0-9]{1,10})"')
_LETTERS = 26


def screened_workbook(file: Path) -> bytes:
    """Return the workbook's bytes, with any cells that fastexcel cannot load rewritten so that it can.

    Raises:
        InputError: The workbook or one of its sheets is too large.
    """
    with zipfile.ZipFile(file) as archive:
        if sum(part.file_size for part in archive.infolist()) > MAX_UNPACKED_BYTES:
            raise InputError(f"{file} unpacks to more than {MAX_UNPACKED_BYTES:,} bytes. Save the sheet as CSV.")
        rewritten = {}
        for name in archive.namelist():
            if "worksheets/" in name and name.endswith(".xml"):
                xml = archive.read(name)
                _check_extent(file, xml)
                if (loadable := _loadable(xml)) != xml:
                    rewritten[name] = loadable
        if not rewritten:
            return file.read_bytes()
        copy = io.BytesIO()
        with zipfile.ZipFile(copy, "w") as out:
            for name in archive.namelist():
                out.writestr(name, rewritten.get(name) or archive.read(name))
        return copy.getvalue()


def _loadable(xml: bytes) -> bytes:
    """Return a sheet's XML with huge negative numbers unformatted, and every error as `#N/A`.

    One of Excel's newer errors, such as `#SPILL!`, would make the whole sheet unreadable.
    """
    if re.search(_HUGE_NEGATIVE, xml):
        xml = _STYLE_OF_HUGE_NEGATIVE.sub(b"", xml)
    return _ERROR_VALUE.sub(rb"\1#N/A", xml)


def _check_extent(file: Path, xml: bytes) -> None:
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
    width = sum((letter - ord("A") + 1) * _LETTERS**place for place, letter in enumerate(reversed(column)))
    if width > MAX_SHEET_COLUMNS:
        raise InputError(f"{file} has a sheet with {width:,} columns, and the limit is {MAX_SHEET_COLUMNS:,}. {cure}")
    if width * rows > limit:
        raise InputError(
            f"{file} has a sheet with cells as far as column {column.decode()} and row {rows:,}, and the limit for a "
            f"sheet so filled is {limit:,} cells. {cure}"
        )
