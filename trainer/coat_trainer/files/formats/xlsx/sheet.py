"""Reader for one sheet of a workbook, as its screen shows it.

What the screen does not show is neither used nor dropped in silence: a hidden row refuses the sheet, and a column that
cannot be read as it looks is withheld, so that it is refused only if it is needed. The sheet is read whole, since the
format limits it to about a million rows.
"""

import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple
from xml.etree.ElementTree import ParseError

import fastexcel
import polars as pl
from xlsxwriter.utility import xl_col_to_name

from coat_store.errors import InputError
from coat_trainer.config.file import FileSettings
from coat_trainer.core.names import suggestion
from coat_trainer.files.batch import RowBatch
from coat_trainer.files.formats.xlsx.merges import fill_merges, merged_header, range_name
from coat_trainer.files.formats.xlsx.number_formats import NumberFormat
from coat_trainer.files.formats.xlsx.package import TAG, UNSAVED, SheetLook, open_package
from coat_trainer.files.layout import SAMPLE_ROWS, RawRow, column_names, drop_empty_and_total_rows
from coat_trainer.files.typed_values import duration_text
from coat_trainer.files.unpacking import File

# Times and durations are stored as dates just after the epoch. A column mostly within ten years of it holds those.
_LONGEST_DURATION_MILLISECONDS = 10 * 365 * 86_400_000
_UNSHOWABLE_DATE = "########"
"""What a spreadsheet shows for a date out of range. As a blank, the cell would pass unnoticed."""
_TAGGED = f"^{TAG}(?:=|[0-9]+{TAG}[-+]?(?:[0-9]+[.]?[0-9]*|[.][0-9]+)(?:[eE][-+]?[0-9]+)?)$"
_DAMAGE = (fastexcel.FastExcelError, zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ParseError, KeyError)


class _Column(NamedTuple):
    """A whole column of the sheet."""

    text: pl.Series
    """A cell that cannot be read as it looks keeps its tag."""
    is_tagged: pl.Series


def sheet_batch(file: File, settings: FileSettings, *, exact: bool = False) -> RowBatch:
    """Read a sheet's table as one batch of text, recording which cells were stored as numbers or dates.

    If `exact`, a number that its format rounds counts as one that cannot be read as it looks.
    """
    try:
        package = open_package(file, exact=exact)
        book = fastexcel.read_excel(package.content)
        sheet, stored, notes = _choose_sheet(file, book, settings.sheet)
        # Cells stored as numbers or dates coerce to a boolean or a duration. Text that looks like them does not.
        booleans, times = (_load_sheet(book, sheet, dtype).to_polars() for dtype in ("boolean", "duration"))
        look = package.looks[sheet]
    except _DAMAGE as error:
        raise InputError(f"{file} is not a readable workbook. Save it again as xlsx or CSV.") from error
    columns = [_shown(cells, package.formats, exact) for cells in stored]
    merges = [each for each in look.merges if 1 <= each.top <= stored.height and each.left < stored.width]
    sample = [column.text.head(SAMPLE_ROWS + (settings.header_line or 0)).fill_null("") for column in columns]
    header, header_notes = merged_header(str(file), list(zip(*sample, strict=True)), merges, settings.header_line)
    names = _names(file, header, columns, package.formats)
    rows, native = {}, {}
    for index, name in names.items():
        cells, is_tagged, boolean, time = (
            series[header.line :] for series in (*columns[index], booleans.to_series(index), times.to_series(index))
        )
        native[name] = is_tagged | boolean.is_not_null() | time.is_not_null()
        rows[name] = _temporal_text(cells, time.dt.total_milliseconds()).zip_with(time.is_not_null(), cells)
    lines = pl.int_range(header.line + 1, stored.height + 1, eager=True)
    whole = RowBatch(str(file), pl.DataFrame(rows), lines, "row", native=native, notes=notes + header_notes)
    [batch] = drop_empty_and_total_rows([whole])
    _refuse_hidden_rows(file, pl.concat([pl.Series([header.line]), batch.lines]), look)
    if body := [each for each in merges if each.top > header.line and each.left in names]:
        firsts = [(names[each.left], each.top - header.line - 1) for each in body]
        batch = fill_merges(batch, names, body, [(rows[name][row], native[name][row]) for name, row in firsts])
    return _withhold(batch, names, _faults(batch, names, header, look, package.formats))


def _shown(cells: pl.Series, formats: Mapping[int, NumberFormat], exact: bool) -> _Column:
    """Replace each tagged number by its text on the screen."""
    is_tagged = cells.str.contains(_TAGGED).fill_null(False)
    shown = {}
    for cell in cells.filter(is_tagged & (cells != UNSAVED)).unique():
        _, style, value = cell.split(TAG)
        shown[cell] = formats.get(int(style), NumberFormat("")).show(float(value), exact=exact) or cell
    return _Column(cells.replace(shown) if shown else cells, is_tagged)


def _names(file: File, header: RawRow, columns: list[_Column], formats: Mapping[int, NumberFormat]) -> dict[int, str]:
    """The name of each column that the table uses, by its position."""
    for index, column in enumerate(columns):
        if column.is_tagged[header.line - 1] and header.cells[index].startswith(TAG):
            raise InputError(f"{file}, {_unreadable(index, header.line, header.cells[index], formats)}")
    used = [index for index, column in enumerate(columns) if header.cells[index] or column.text[header.line :].count()]
    return dict(zip(used, column_names(f"{file}, row {header.line}", [header.cells[at] for at in used]), strict=True))


def _refuse_hidden_rows(file: File, lines: pl.Series, look: SheetLook) -> None:
    """Refuse hidden rows. A filter may be meant or merely left on, and either guess would change the prices."""
    hidden = lines.filter(lines.is_in(look.hidden_rows))
    if len(hidden):
        count = f" ({len(hidden):,} such rows)" if len(hidden) > 1 else ""
        raise InputError(
            f"{file}, row {hidden[0]} is hidden or filtered out{count}. Unhide the rows and clear any filter to have "
            "them read, or delete them."
        )


def _faults(
    batch: RowBatch, names: Mapping[int, str], header: RawRow, look: SheetLook, formats: Mapping[int, NumberFormat]
) -> dict[int, str]:
    """Why each column that cannot be read as it looks cannot, by its position."""
    faults = {}
    for index, name in names.items():
        cells = batch.cells(name)
        if index in look.hidden_columns:
            faults[index] = f"column {xl_col_to_name(index)} is hidden. Unhide it, or delete it."
        elif len(rows := cells.str.contains(_TAGGED).arg_true()):
            faults[index] = _unreadable(index, batch.lines[rows[0]], cells[rows[0]], formats)
    for merge in look.merges:
        if merge.top <= header.line <= merge.bottom:
            first, *others = [index for index in names if merge.left <= index <= merge.right] or [merge.left]
            # A value that is merged as the header is fills each of its columns alike.
            if any(batch.cells(names[index]).ne_missing(batch.cells(names[first])).any() for index in others):
                fault = f"cells {range_name(merge)} are one header over several columns. Give each its own."
                faults |= dict.fromkeys((first, *others), fault)
    return faults


def _unreadable(column: int, row: int, tagged: str, formats: Mapping[int, NumberFormat]) -> str:
    cell = f"cell {xl_col_to_name(column)}{row}"
    if tagged == UNSAVED:
        return f"{cell} is a formula with no saved value. Open the workbook in a spreadsheet, recalculate, and save it."
    _, style, value = tagged.split(TAG)
    return (
        f"{cell} holds {float(value):.15g}, which its format {formats[int(style)].code} shows as something else. "
        "Enter the value that is meant, in a format that shows it."
    )


def _withhold(batch: RowBatch, names: Mapping[int, str], faults: Mapping[int, str]) -> RowBatch:
    """Take the faulty columns out of the rows, each with a note."""
    withheld = {names[index]: f'{batch.file}, column "{names[index]}": {fault}' for index, fault in faults.items()}
    if not withheld:
        return batch
    rows = pl.DataFrame({name: cells for name, cells in batch.rows.to_dict().items() if name not in withheld})
    if not rows.width:
        raise InputError(next(iter(withheld.values())))
    native = {name: typed for name, typed in (batch.native or {}).items() if name not in withheld}
    notes = [f'{batch.file}: left out column "{names[index]}", as {fault}' for index, fault in faults.items()]
    return replace(batch, rows=rows, native=native, withheld=withheld).with_notes(*notes)


def _temporal_text(timestamps: pl.Series, milliseconds: pl.Series) -> pl.Series:
    """Return a column's date cells as times or durations where most are such, and otherwise as ISO dates."""
    is_short = milliseconds.is_between(-_LONGEST_DURATION_MILLISECONDS, _LONGEST_DURATION_MILLISECONDS)
    # Midnight is a time of day only where the column's other dates have times.
    has_times = timestamps.filter(~is_short).str.ends_with(" 00:00:00").not_().any()
    dates = (timestamps if has_times else timestamps.str.strip_suffix(" 00:00:00")).fill_null(_UNSHOWABLE_DATE)
    if 2 * is_short.sum() <= is_short.count():
        return dates
    return duration_text(milliseconds).zip_with(is_short.fill_null(False), dates)


def _load_sheet(book: fastexcel.ExcelReader, sheet: str, dtype: fastexcel.DType) -> fastexcel.ExcelSheet:
    """Load a sheet with every cell coerced to `dtype`, or to null where that is impossible."""
    # skip_rows=0 keeps leading empty rows, so that row numbers match those that the analyst sees.
    return book.load_sheet(sheet, header_row=None, skip_rows=0, dtypes=dtype)


def _choose_sheet(
    file: File, book: fastexcel.ExcelReader, wanted: str | None
) -> tuple[str, pl.DataFrame, tuple[str, ...]]:
    """Return the name and text of the sheet to read, and a note if it was chosen among several.

    That is the `wanted` sheet if one is named, and otherwise the visible sheet with the most rows.
    """
    if wanted is not None:
        if wanted not in book.sheet_names:
            raise InputError(f'{file} has no sheet "{wanted}" (file.sheet); {suggestion(wanted, book.sheet_names)}')
        return wanted, _load_sheet(book, wanted, "string").to_polars(), ()
    sheets = (_load_sheet(book, name, "string") for name in book.sheet_names)
    sheet = max(sheets, key=lambda sheet: (sheet.visible == "visible", sheet.height))
    note = f'{file}: read "{sheet.name}", the longest of its sheets. For another, set file.sheet in the config.'
    return sheet.name, sheet.to_polars(), (note,) if len(book.sheet_names) > 1 else ()
