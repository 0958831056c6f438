"""Workbooks for tests."""

from typing import NamedTuple
from zipfile import ZipFile

import xlsxwriter


class Shown(NamedTuple):
    """A number and its format."""

    value: float
    format: str


def write_workbook(file, rows, finish=lambda sheet: None, merged=()):
    """Write one sheet. Each of the `merged` ranges keeps the value of its first cell."""
    with xlsxwriter.Workbook(file) as book:
        sheet = book.add_worksheet()
        for cells in merged:
            sheet.merge_range(cells, "")
        for row, cells in enumerate(rows):
            for column, cell in enumerate(cells):
                if isinstance(cell, Shown):
                    sheet.write(row, column, cell.value, book.add_format({"num_format": cell.format}))
                else:
                    sheet.write(row, column, cell)
        finish(sheet)
    return file


def hide_row(number):
    return lambda sheet: sheet.set_row(number - 1, None, None, {"hidden": True})


def hide_column(letter):
    return lambda sheet: sheet.set_column(f"{letter}:{letter}", None, None, {"hidden": True})


def edit_sheet(file, edit):
    """Rewrite the XML of a workbook's first sheet, as another program would have written it."""
    with ZipFile(file) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    parts["xl/worksheets/sheet1.xml"] = edit(parts["xl/worksheets/sheet1.xml"].decode())
    with ZipFile(file, "w") as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
    return file
