"""A workbook's XML: what it says of each sheet's look, and a copy in which fastexcel can see that look.

fastexcel gives a cell's value but not its format. So in the copy, a cell whose format matters is text that holds both.
The copy also mends or refuses what fastexcel cannot load, on which it would panic, run out of memory or give up.
"""

import io
import posixpath
import re
import zipfile
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple
from xml.etree import ElementTree

import polars as pl
from xlsxwriter.utility import xl_col_to_name

from coat_store.errors import InputError
from coat_trainer.files.formats.xlsx.number_formats import BUILT_IN, NumberFormat, read_format
from coat_trainer.files.layout import MAX_SHEET_COLUMNS, MAX_SHEET_ROWS
from coat_trainer.files.unpacking import MAX_UNPACKED_BYTES, ZIP_MAGIC, File, seekable_source

TAG = "\ue000"
"""The separator in the text that replaces a formatted number: TAG, its style's index, TAG, its value."""
UNSAVED = f"{TAG}="
"""A formula with no saved value is rewritten as this."""
MAX_SHEET_CELLS = 100_000_000
"""A sheet is loaded as a full rectangle, so one stray cell in a far corner would exhaust the memory."""
# Below that limit, the rectangle may have this many cells, and this many more for each filled one.
_SPARE_CELLS, _CELLS_PER_FILLED = 10_000_000, 20

_MAX_PARSED_BYTES = 64 * 2**20
_TRUE = ("1", "true")
_UNTYPED = rb'(?:\s+(?:r|cm|vm|ph)="[^"]*")*'
_HIDDEN = re.compile(rb' hidden="(?:1|true)"| (?:ht|width)="0(?:\.0*)?"')
_ROW = re.compile(rb'<(?:\w+:)?row\s(?:[^>]*\s)?r="([0-9]{1,7})"')
_COLUMN = re.compile(rb'<(?:\w+:)?col(?=[^>]*\smin="([0-9]{1,5})")(?=[^>]*\smax="([0-9]{1,5})")')
_MERGE = re.compile(rb'mergeCell\s+ref="([A-Z]{1,3})([0-9]{1,7}):([A-Z]{1,3})([0-9]{1,7})"')
_FORMULA = rb"<(?:\w+:)?f\b[^>]*(?:/>|>[^<]*</(?:\w+:)?f>)"
# Nine digits or an exponent: as a date, a negative number this large overflows.
_HUGE_NEGATIVE = rb"v>-(?:[0-9]{9}|[0-9.]+[eE]\+?[0-9]|(?i:inf))"
_STYLE_OF_HUGE_NEGATIVE = re.compile(rb' s="[0-9]+"(?=[^<>]*>\s*(?:%s)?\s*<(?:\w+:)?%s)' % (_FORMULA, _HUGE_NEGATIVE))
_ERROR_TYPE = re.compile(rb' t="e"(?=[^<>]*>)')
_UNUSUAL_TAG = r'<(?:\w+:)?(?:c|row)(?:>|\s(?:[^r]|r[^=]|r=[^"]))'
_ROW_OR_CELL = re.compile(rb"<(\w+:|)(c|row)((?:[\s/][^>]*)?)>")
_POSITION = re.compile(rb'\sr="([A-Z]{0,7})([0-9]{1,10})"')
_FILLED_COLUMN = re.compile(rb'c r="([A-Z]{1,7})[0-9]+"[^>/]*>')
_FILLED_COLUMN_PAST_Z = re.compile(rb'c r="([A-Z]{2,7})[0-9]+"[^>/]*>')
_CELL_ROW = re.compile(rb'c r="[A-Z]+([0-9]{1,10})"')
_LETTERS = 26


class Merge(NamedTuple):
    """A range of merged cells. Rows are numbered as on the screen, and columns are counted from 0."""

    top: int
    bottom: int
    left: int
    right: int


@dataclass(frozen=True)
class SheetLook:
    """What a sheet hides or merges."""

    hidden_rows: list[int]
    hidden_columns: set[int]
    merges: list[Merge]


@dataclass(frozen=True)
class Package:
    """A workbook that is ready for fastexcel."""

    content: bytes
    formats: Mapping[int, NumberFormat]
    """Of the tagged cells, by style index."""
    looks: Mapping[str, SheetLook]
    """By sheet name."""


def open_package(file: File, *, exact: bool) -> Package:
    """Read a workbook's XML. If `exact`, numbers whose format may round them are tagged too.

    Raises:
        InputError: The workbook or one of its sheets is too large, or it is not xlsx.
    """
    source = seekable_source(file, ZIP_MAGIC)
    with zipfile.ZipFile(io.BytesIO(source) if isinstance(source, bytes) else source) as archive:
        if sum(part.file_size for part in archive.infolist()) > MAX_UNPACKED_BYTES:
            raise InputError(f"{file} unpacks to more than {MAX_UNPACKED_BYTES:,} bytes. Save the sheet as CSV.")
        book = _parsed(file, archive, "workbook.xml")
        if not len(book):
            raise InputError(f"{file} is not a readable workbook: only xlsx is read. Save it as xlsx or CSV.")
        formats = {
            style: each
            for style, each in enumerate(_formats(_parsed(file, archive, "styles.xml")))
            if each.changes_meaning or (exact and each.decimals is not None)
        }
        # A program that cannot calculate saves 0 for each formula, and asks the spreadsheet to calculate on opening.
        is_uncalculated = any(each.get("fullCalcOnLoad") in _TRUE for each in book.iterfind("{*}calcPr"))
        looks, rewritten = {}, {}
        for sheet, part in _sheet_parts(file, archive, book):
            stored = archive.read(part)
            xml = _with_positions(file, stored)
            _check_extent(file, xml)
            looks[sheet] = _look(xml)
            xml = _with_tags(_with_unsaved_marked(_loadable(xml), is_uncalculated), formats)
            if xml != stored:
                rewritten[part] = xml
        if not rewritten:
            return Package(source if isinstance(source, bytes) else source.read_bytes(), formats, looks)
        copy = io.BytesIO()
        with zipfile.ZipFile(copy, "w") as out:
            for name in dict.fromkeys(archive.namelist()):
                out.writestr(name, rewritten.pop(name) if name in rewritten else archive.read(name))
        return Package(copy.getvalue(), formats, looks)


def _parsed(file: File, archive: zipfile.ZipFile, name: str) -> ElementTree.Element:
    """The part with this file name as a tree, which is empty if there is no such part."""
    part = next((each for each in archive.infolist() if posixpath.basename(each.filename).lower() == name), None)
    if part and part.file_size > _MAX_PARSED_BYTES:
        raise InputError(f"{file} has a {name} of more than {_MAX_PARSED_BYTES:,} bytes. Save the sheet as CSV.")
    return ElementTree.fromstring(archive.read(part) if part else "<none/>")


def _formats(styles: ElementTree.Element) -> list[NumberFormat]:
    """The number format of each cell style."""
    codes = {str(number): code for number, code in BUILT_IN.items()}
    codes |= {each.attrib["numFmtId"]: each.get("formatCode", "") for each in styles.iterfind("{*}numFmts/{*}numFmt")}
    used = [codes.get(style.get("numFmtId", ""), "") for style in styles.iterfind("{*}cellXfs/{*}xf")]
    formats = {code: read_format(code) for code in set(used)}
    return [formats[code] for code in used]


def _sheet_parts(file: File, archive: zipfile.ZipFile, book: ElementTree.Element) -> Iterator[tuple[str, str]]:
    """Yield each sheet's name, and that of its part of the archive."""
    targets = {each.get("Id"): each.attrib["Target"] for each in _parsed(file, archive, "workbook.xml.rels")}
    parts = {name.lower(): name for name in archive.namelist()}
    for sheet in book.iterfind("{*}sheets/{*}sheet"):
        link = next((value for key, value in sheet.items() if key.endswith("}id")), None)
        path = targets[link].lower().removeprefix("/").removeprefix("xl/")
        yield sheet.attrib["name"], parts.get(f"xl/{path}") or parts[path]


def _look(xml: bytes) -> SheetLook:
    rows, spans = [], set()
    for hidden in _HIDDEN.finditer(xml):
        start = xml.rfind(b"<", 0, hidden.start())
        if row := _ROW.match(xml, start):
            rows.append(int(row[1]))
        elif column := _COLUMN.match(xml, start):
            spans.add(range(int(column[1]) - 1, min(int(column[2]), MAX_SHEET_COLUMNS)))
    merges = [
        Merge(int(top), int(bottom), _column_number(left) - 1, _column_number(right) - 1)
        for left, top, right, bottom in _MERGE.findall(xml, max(xml.rfind(b"sheetData"), 0))
    ]
    return SheetLook(rows, {column for span in spans for column in span}, merges)


def _with_unsaved_marked(xml: bytes, is_uncalculated: bool) -> bytes:
    """Rewrite each formula that has no saved value as `UNSAVED`. One that gave empty text has a value."""
    if not _contains(xml, "[<:]f[ >/]"):
        return xml
    value = rb"<(?:\w+:)?v\s*/>|<(?:\w+:)?v>%s</(?:\w+:)?v>" % (rb"(?:0|0\.0)?" if is_uncalculated else b"")
    start = rb'<(\w+:|)c( r="\w+")(?=([^>]* t="str")?)[^>]*(?<!/)>'
    cell = rb"%s\s*%s\s*(?(3)|(?:%s)?)\s*</(?:\w+:)?c>" % (start, _FORMULA, value)
    return re.sub(cell, rb'<\1c\2 t="str"><\1v>%s</\1v></\1c>' % UNSAVED.encode(), xml)


def _with_tags(xml: bytes, styles: Iterable[int]) -> bytes:
    """Tag the numbers that have one of these styles. With no type stated, a value that is no number is read as text."""
    indices = {b"%d" % style for style in styles}
    if b"0" not in indices and not any(b's="%s"' % index in xml for index in indices):
        return xml
    tag = TAG.encode()

    def tagged(cell: re.Match[bytes]) -> bytes:
        style = cell[1] or b"0"
        return cell[0] + tag + style + tag if style in indices else cell[0]

    style = rb'(?:\s+s="([0-9]+)")' + b"?" * (b"0" in indices)
    number = rb"<(?:\w+:)?c%s%s%s\s*>\s*(?:%s)?\s*<(?:\w+:)?v>(?=[-+.0-9])" % (_UNTYPED, style, _UNTYPED, _FORMULA)
    return re.sub(number, tagged, xml.replace(b' t="n"', b""))


def _contains(xml: bytes, pattern: str) -> bool:
    """Whether a pattern occurs. Polars searches a sheet several times as fast as `re` does."""
    return pl.Series([xml]).cast(pl.String, strict=False).str.contains(pattern).any()


def _with_positions(file: File, xml: bytes) -> bytes:
    """Return a sheet's XML with each row and cell stating its position first, as spreadsheets write them.

    The format lets a program leave positions out, and put attributes in any order and in either kind of quotes.
    """
    if not _contains(xml, _UNUSUAL_TAG):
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
            column = _column_number(stated[1]) if stated else column + 1
            position = f"{xl_col_to_name(max(column, 1) - 1)}{int(stated[2]) if stated else row}"
        if row > MAX_SHEET_ROWS + 1 or column > MAX_SHEET_COLUMNS:
            raise InputError(f"{file} has a sheet with more rows or columns than Excel's. Save the sheet as CSV.")
        return b'<%s%s r="%s"%s>' % (tag[1], tag[2], position.encode(), _POSITION.sub(b"", attributes))

    return _ROW_OR_CELL.sub(positioned, xml)


def _loadable(xml: bytes) -> bytes:
    """Return a sheet's XML with huge negative numbers unformatted, and each error as the text that the screen shows.

    fastexcel would give an error as a blank, and one of Excel's newer ones, such as `#SPILL!`, would spoil the sheet.
    """
    if re.search(_HUGE_NEGATIVE, xml):
        xml = _STYLE_OF_HUGE_NEGATIVE.sub(b"", xml)
    return _ERROR_TYPE.sub(b' t="str"', xml)


def _column_number(name: bytes) -> int:
    """The position of a column such as `AB`, counting from 1."""
    return sum((letter - ord("A") + 1) * _LETTERS**place for place, letter in enumerate(reversed(name)))


def _check_extent(file: File, xml: bytes) -> None:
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
    width = _column_number(column)
    if width > MAX_SHEET_COLUMNS:
        raise InputError(f"{file} has a sheet with {width:,} columns, and the limit is {MAX_SHEET_COLUMNS:,}. {cure}")
    if width * rows > limit:
        raise InputError(
            f"{file} has a sheet with cells as far as column {column.decode()} and row {rows:,}, and the limit for a "
            f"sheet so filled is {limit:,} cells. {cure}"
        )
