"""A workbook's XML: what it says of each sheet's look, and a copy in which fastexcel can see that look.

fastexcel gives a cell's value but not its format. So in the copy, a cell whose format matters is text that holds both.
"""

import io
import posixpath
import re
import zipfile
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple
from xml.etree import ElementTree

from coat_store.errors import InputError
from coat_trainer.files.formats.xlsx.number_formats import BUILT_IN, NumberFormat, read_format
from coat_trainer.files.formats.xlsx.screening import (
    FORMULA,
    check_extent,
    column_number,
    contains,
    loadable,
    with_positions,
)
from coat_trainer.files.layout import MAX_SHEET_COLUMNS
from coat_trainer.files.unpacking import MAX_UNPACKED_BYTES, ZIP_MAGIC, File, seekable_source

TAG = "\ue000"
"""The separator in the text that replaces a formatted number: TAG, its style's index, TAG, its value."""
UNSAVED = f"{TAG}="
"""A formula with no saved value is rewritten as this."""

_MAX_PARSED_BYTES = 64 * 2**20
_TRUE = ("1", "true")
_UNTYPED = rb'(?:\s+(?:r|cm|vm|ph)="[^"]*")*'
_HIDDEN = re.compile(rb' hidden="(?:1|true)"| (?:ht|width)="0(?:\.0*)?"')
_ROW = re.compile(rb'<(?:\w+:)?row\s(?:[^>]*\s)?r="([0-9]{1,7})"')
_COLUMN = re.compile(rb'<(?:\w+:)?col(?=[^>]*\smin="([0-9]{1,5})")(?=[^>]*\smax="([0-9]{1,5})")')
_MERGE = re.compile(rb'mergeCell\s+ref="([A-Z]{1,3})([0-9]{1,7}):([A-Z]{1,3})([0-9]{1,7})"')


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
            xml = with_positions(file, stored)
            check_extent(file, xml)
            looks[sheet] = _look(xml)
            xml = _with_tags(_with_unsaved_marked(loadable(xml), is_uncalculated), formats)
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
        Merge(int(top), int(bottom), column_number(left) - 1, column_number(right) - 1)
        for left, top, right, bottom in _MERGE.findall(xml, max(xml.rfind(b"sheetData"), 0))
    ]
    return SheetLook(rows, {column for span in spans for column in span}, merges)


def _with_unsaved_marked(xml: bytes, is_uncalculated: bool) -> bytes:
    """Rewrite each formula that has no saved value as `UNSAVED`. One that gave empty text has a value."""
    if not contains(xml, "[<:]f[ >/]"):
        return xml
    value = rb"<(?:\w+:)?v\s*/>|<(?:\w+:)?v>%s</(?:\w+:)?v>" % (rb"(?:0|0\.0)?" if is_uncalculated else b"")
    start = rb'<(\w+:|)c( r="\w+")(?=([^>]* t="str")?)[^>]*(?<!/)>'
    cell = rb"%s\s*%s\s*(?(3)|(?:%s)?)\s*</(?:\w+:)?c>" % (start, FORMULA, value)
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
    number = rb"<(?:\w+:)?c%s%s%s\s*>\s*(?:%s)?\s*<(?:\w+:)?v>(?=[-+.0-9])" % (_UNTYPED, style, _UNTYPED, FORMULA)
    return re.sub(number, tagged, xml.replace(b' t="n"', b""))
