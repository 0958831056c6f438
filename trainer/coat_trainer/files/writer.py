"""Writing batches of rows to one CSV, Parquet or xlsx file, atomically."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cache, partial
from pathlib import Path

import polars as pl
from xlsxwriter import Workbook
from xlsxwriter.format import Format
from xlsxwriter.worksheet import Worksheet

from coat_store.errors import InputError
from coat_store.policy.features import format_number
from coat_store.text.numerals import parse_number
from coat_store.text.values import header_key
from coat_trainer.files.atomic_write import output_suffix, staged
from coat_trainer.files.batch import RowBatch, spelling_key
from coat_trainer.files.formulas import as_text, column_as_text
from coat_trainer.files.layout import MAX_SHEET_COLUMNS, MAX_SHEET_ROWS

MAX_CELL_CHARACTERS = 32_767
"""Excel's limit."""

# A spreadsheet would round the digits of a longer number.
_SHEET_NUMBER = r"^-?(?:[0-9]{1,15}|[0-9]{1,15}\.[0-9]+)$"
_SIGNED_NUMBER = r"^-?(?:[^-0-9]+[0-9.]+|[0-9.]+%)$"
_DIGITS = re.compile("[0-9][0-9.]*")


def write_table(batches: Iterable[RowBatch], out: Path) -> None:
    """Write the batches to `out`, in the format that its suffix names.

    Columns are matched by name, so the batches may come from files that order or capitalise them differently.
    """
    suffix = output_suffix(out, (".csv", ".parquet", ".xlsx"))
    with staged(out) as temporary:
        spool = _BatchSpool(temporary.parent, suffix)
        for batch in batches:
            spool.add(batch)
        spool.write(temporary)


@dataclass
class _BatchSpool:
    """Batches buffered on disk as Parquet files, until the full set of columns is known.

    The buffered columns are named by index, because Polars takes a name such as `*` for a pattern.
    """

    folder: Path
    suffix: str
    names: list[str] = field(default_factory=list)
    by_spelling: dict[str, int] = field(default_factory=dict)
    by_header: dict[str, int] = field(default_factory=dict)
    files: list[Path] = field(default_factory=list)
    rows: int = 0

    def add(self, batch: RowBatch) -> None:
        """Buffer a batch, after checking that the output format can hold it."""
        self.rows += len(batch)
        columns = {}
        keys = Counter(map(header_key, batch.rows.columns))
        for name, dtype in batch.rows.schema.items():
            if self.suffix != ".parquet" and (dtype.is_nested() or dtype == pl.Binary):
                raise InputError(f'{batch.file}, column "{name}" holds {dtype}, which only a .parquet file can.')
            columns[str(self._index(name, is_unique=keys[header_key(name)] == 1))] = self._cells(batch, name)
        if len(columns) < batch.rows.width:
            raise InputError(f"{batch.file} has two columns that match one column of an earlier file. Rename one.")
        if self.suffix == ".xlsx" and (self.rows > MAX_SHEET_ROWS or len(self.names) > MAX_SHEET_COLUMNS):
            raise InputError(f"{batch.file} has more rows or columns than a sheet can hold. Write .csv or .parquet.")
        self.files.append(self.folder / f"{len(self.files)}.part")
        pl.DataFrame(columns).write_parquet(self.files[-1], compression="lz4")

    def _index(self, name: str, *, is_unique: bool) -> int:
        """Return a column's position in the output, adding it if it is new.

        It joins a column of another spelling only if its `header_key` is unique in its batch.
        """
        if spelling_key(name) not in self.by_spelling:
            index = self.by_header.setdefault(header_key(name), len(self.names)) if is_unique else len(self.names)
            self.by_spelling[spelling_key(name)] = index
            if index == len(self.names):
                self.names.append(name)
        return self.by_spelling[spelling_key(name)]

    def _cells(self, batch: RowBatch, name: str) -> pl.Series:
        """Return a column in a type that the output format can hold."""
        cells = batch.cells(name)
        if self.suffix != ".parquet" and cells.dtype == pl.Duration:
            cells = batch.text(name).replace("", None)
        if self.suffix == ".xlsx":
            return _sheet_cells(batch, name, cells.cast(pl.String))
        if numbers := _formatted_numbers(batch, name):
            cells = cells.replace({text: format_number(number) for text, number in numbers.items()}).zip_with(
                batch.is_native(name), cells
            )
        if self.suffix == ".parquet":
            return cells
        return column_as_text(cells.cast(pl.String)) if cells.dtype in (pl.String, pl.Categorical, pl.Enum) else cells

    def write(self, out: Path) -> None:
        """Concatenate the buffered batches into `out`, with blanks where a batch lacks a column."""
        if self.suffix == ".xlsx":
            _write_workbook(self.names, self.files, out)
            return
        try:
            table = pl.concat([pl.scan_parquet(file, glob=False) for file in self.files], how="diagonal_relaxed")
            names = map(as_text, self.names) if self.suffix == ".csv" else self.names
            table = table.rename({str(index): name for index, name in enumerate(names)})
            (table.sink_csv if self.suffix == ".csv" else table.sink_parquet)(out)
        except (pl.exceptions.SchemaError, pl.exceptions.InvalidOperationError) as error:
            raise InputError(f"The files give one column unlike types ({error}). Take them one at a time.") from error


def _sheet_cells(batch: RowBatch, column: str, text: pl.Series) -> pl.Series:
    """Return a column as structs of each cell's `text` and, if it was stored as one, its `number`."""
    if len(too_long := (text.str.len_chars() > MAX_CELL_CHARACTERS).arg_true()):
        raise InputError(f"{batch.place(too_long[0], column)} is too long for a sheet. Write .csv.")
    is_number = (batch.is_native(column) & text.str.contains(_SHEET_NUMBER)).fill_null(False)
    number = text.cast(pl.Float64, strict=False).set(~is_number, None)
    if formatted := _formatted_numbers(batch, column):
        number = text.replace_strict(formatted, default=number).set(~batch.is_native(column), None)
    return pl.DataFrame({"text": text, "number": number}).to_struct()


def _formatted_numbers(batch: RowBatch, column: str) -> dict[str, float]:
    """The value of each of a workbook's numbers that was read with its format's sign, as `25%` and `€12` are."""
    if batch.cells(column).dtype != pl.String:
        return {}
    typed = batch.cells(column).filter(batch.is_native(column))
    signed = typed.filter(typed.str.contains(_SIGNED_NUMBER)).unique()
    return {text: number for text in signed if (number := parse_number(text)) is not None}


def _write_workbook(names: Sequence[str], parts: Sequence[Path], out: Path) -> None:
    """Stream the buffered batches into a one-sheet workbook with a frozen header row."""
    with Workbook(out, {"constant_memory": True, "tmpdir": str(out.parent)}) as book:
        sheet = book.add_worksheet()
        sheet.freeze_panes(1, 0)
        style = cache(partial(_number_style, book))
        for index, name in enumerate(names):
            _write_text(sheet, 0, index, name)
        rows = (row for part in parts for row in pl.read_parquet(part, glob=False).iter_rows(named=True))
        for number, row in enumerate(rows, 1):
            for column, cell in row.items():
                if cell["number"] is not None:
                    sheet.write_number(number, int(column), cell["number"], style(_DIGITS.sub("0", cell["text"])))
                elif cell["text"]:
                    _write_text(sheet, number, int(column), cell["text"])


def _number_style(book: Workbook, text: str) -> Format | None:
    """The format that shows a number with the sign that its text has, if any."""
    sign = text.strip("-0 ")
    return book.add_format({"num_format": "0.00%" if sign == "%" else f'"{sign}"General'}) if sign else None


def _write_text(sheet: Worksheet, row: int, column: int, text: str) -> None:
    """Write a cell as literal text, never as a formula, a link or markup."""
    if text.startswith("<r>") and text.endswith("</r>"):
        # XlsxWriter would copy this into the file as markup, unless it comes in pieces.
        sheet.write_rich_string(row, column, text[0], text[1], text[2:])
    else:
        sheet.write_string(row, column, text)
