"""Writing batches out again as one CSV, Parquet or xlsx file, which appears whole or not at all."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import polars as pl
from xlsxwriter import Workbook
from xlsxwriter.worksheet import Worksheet

from policy_store.errors import InputError
from trainer.staging import output_suffix, staged
from trainer.tables.batch import Batch, header_key

MAX_SHEET_ROWS = 1_048_575
MAX_SHEET_COLUMNS = 16_384
MAX_CELL_CHARACTERS = 32_767

# A spreadsheet would round the digits of a longer number.
_SHEET_NUMBER = r"^-?(?:[0-9]{1,15}|[0-9]{1,15}\.[0-9]+)$"


def write_table(batches: Iterable[Batch], out: Path) -> None:
    """Columns are matched by name, so the batches may come from files that order or case them differently."""
    kind = output_suffix(out, (".csv", ".parquet", ".xlsx"))
    with staged(out) as draft:
        parts = _Parts(draft.parent, kind)
        for batch in batches:
            parts.add(batch)
        parts.join(draft)


@dataclass
class _Parts:
    """Batches on disk, with columns named by number, as Polars takes a name such as `*` for a pattern."""

    folder: Path
    kind: str
    names: list[str] = field(default_factory=list)
    files: list[Path] = field(default_factory=list)
    rows: int = 0

    def add(self, batch: Batch) -> None:
        self.rows += len(batch)
        places = {header_key(name): place for place, name in enumerate(self.names)}
        columns = {}
        for name, dtype in batch.rows.schema.items():
            if self.kind != ".parquet" and (dtype.is_nested() or dtype in (pl.Binary, pl.Duration)):
                raise InputError(f'{batch.file}, column "{name}" holds {dtype}, which only a .parquet file can.')
            place = places.setdefault(header_key(name), len(places))
            if place == len(self.names):
                self.names.append(name)
            columns[str(place)] = _sheet_cells(batch, name) if self.kind == ".xlsx" else batch.cells(name)
        if self.kind == ".xlsx" and (self.rows > MAX_SHEET_ROWS or len(self.names) > MAX_SHEET_COLUMNS):
            raise InputError(f"{batch.file} has more rows or columns than a sheet can hold. Write .csv or .parquet.")
        self.files.append(self.folder / f"{len(self.files)}.part")
        pl.DataFrame(columns).write_parquet(self.files[-1], compression="lz4")

    def join(self, out: Path) -> None:
        if self.kind == ".xlsx":
            _write_workbook(self.names, self.files, out)
            return
        try:
            table = pl.concat([pl.scan_parquet(file, glob=False) for file in self.files], how="diagonal_relaxed")
            table = table.rename({str(place): name for place, name in enumerate(self.names)})
            (table.sink_csv if self.kind == ".csv" else table.sink_parquet)(out)
        except (pl.exceptions.SchemaError, pl.exceptions.InvalidOperationError) as error:
            raise InputError(f"The files give one column unlike types ({error}). Take them one at a time.") from error


def _sheet_cells(batch: Batch, column: str) -> pl.Series:
    """Each cell's text, and its number if it was stored as one."""
    text = batch.cells(column).cast(pl.String)
    if (too_long := text.str.len_chars() > MAX_CELL_CHARACTERS).any():
        line = batch.lines.filter(too_long)[0]
        raise InputError(f'{batch.file}, {batch.unit} {line}, column "{column}" is too long for a sheet. Write .csv.')
    is_number = (batch.typed(column) & text.str.contains(_SHEET_NUMBER)).fill_null(False)
    return pl.DataFrame({"text": text, "number": text.cast(pl.Float64, strict=False).set(~is_number, None)}).to_struct()


def _write_workbook(names: Sequence[str], parts: Sequence[Path], out: Path) -> None:
    with Workbook(out, {"constant_memory": True, "tmpdir": str(out.parent)}) as book:
        sheet = book.add_worksheet()
        sheet.freeze_panes(1, 0)
        for place, name in enumerate(names):
            _write_text(sheet, 0, place, name)
        rows = (row for part in parts for row in pl.read_parquet(part, glob=False).iter_rows(named=True))
        for number, row in enumerate(rows, 1):
            for column, cell in row.items():
                if cell["number"] is not None:
                    sheet.write_number(number, int(column), cell["number"])
                elif cell["text"]:
                    _write_text(sheet, number, int(column), cell["text"])


def _write_text(sheet: Worksheet, row: int, column: int, text: str) -> None:
    """Never as a formula or a link."""
    if text.startswith("<r>") and text.endswith("</r>"):
        # XlsxWriter would copy this into the file as markup, unless it comes in pieces.
        sheet.write_rich_string(row, column, text[0], text[1], text[2:])
    else:
        sheet.write_string(row, column, text)
