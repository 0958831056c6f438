"""One sheet of an xlsx workbook. A sheet is read whole, which its format keeps to about a million rows."""

import zipfile
from pathlib import Path

import fastexcel
import polars as pl

from policy_store.errors import InputError
from trainer.config.file import FileSettings
from trainer.suggestions import suggestion
from trainer.tables.batch import Batch
from trainer.tables.layout import SAMPLE_ROWS, Record, column_names, find_header

MAX_UNPACKED_BYTES = 2**30


def sheet_batch(file: Path, settings: FileSettings) -> Batch:
    try:
        _check_size(file)
        book = fastexcel.read_excel(file.read_bytes())
        sheet, text, notes = _choose_sheet(file, book, settings.sheet)
        # Only a cell stored as a number or a date can be read as a flag or a time, which tells it from like text.
        flags, times = _load(book, sheet, "boolean").to_polars(), _load(book, sheet, "datetime").to_polars()
    except (fastexcel.FastExcelError, zipfile.BadZipFile) as error:
        raise InputError(f"{file} is not a readable workbook. Save it again as xlsx or CSV.") from error
    top = text.head(SAMPLE_ROWS + (settings.header_line or 0)).fill_null("").rows()
    header, title = find_header(str(file), [Record(*row) for row in enumerate(top, 1)], settings.header_line)
    used = [at for at, column in enumerate(text) if column[header.line - 1 :].is_not_null().any()]
    names = column_names(f"{file}, row {header.line}", [header.cells[at] for at in used])
    rows, native = {}, {}
    for name, at in zip(names, used, strict=True):
        cells, flag, time = (frame.to_series(at)[header.line :] for frame in (text, flags, times))
        native[name] = flag.is_not_null() | time.is_not_null()
        rows[name] = cells.str.strip_suffix(" 00:00:00").zip_with(native[name], cells)
    lines = pl.int_range(header.line + 1, len(text) + 1, eager=True)
    return Batch(str(file), pl.DataFrame(rows), lines, "row", native=native, notes=notes + title)


def _check_size(file: Path) -> None:
    with zipfile.ZipFile(file) as archive:
        if sum(part.file_size for part in archive.infolist()) > MAX_UNPACKED_BYTES:
            raise InputError(f"{file} unpacks to more than {MAX_UNPACKED_BYTES:,} bytes. Save the sheet as CSV.")


def _load(book: fastexcel.ExcelReader, sheet: str, dtype: fastexcel.DType) -> fastexcel.ExcelSheet:
    # Skipping none keeps the empty rows at the top, so that rows have the numbers that the analyst sees.
    return book.load_sheet(sheet, header_row=None, skip_rows=0, dtypes=dtype)


def _choose_sheet(
    file: Path, book: fastexcel.ExcelReader, wanted: str | None
) -> tuple[str, pl.DataFrame, tuple[str, ...]]:
    """The sheet named, or else the visible one with the most rows: its name, its text, and a note of the choice."""
    if wanted is not None:
        if wanted not in book.sheet_names:
            raise InputError(f'{file} has no sheet "{wanted}" (file.sheet); {suggestion(wanted, book.sheet_names)}')
        return wanted, _load(book, wanted, "string").to_polars(), ()
    sheets = (_load(book, name, "string") for name in book.sheet_names)
    sheet = max(sheets, key=lambda sheet: (sheet.visible == "visible", sheet.height))
    note = f'{file}: read "{sheet.name}", the longest of its sheets. For another, set file.sheet in the config.'
    return sheet.name, sheet.to_polars(), (note,) if len(book.sheet_names) > 1 else ()
