"""The one reader of tables. It finds cells and where they came from, and gives them no meaning."""

import csv
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import polars as pl

from policy_store.errors import InputError
from trainer.tables.batch import Batch
from trainer.tables.source import Source

BATCH_ROWS = 250_000

_PARQUET_MAGIC = b"PAR1"


def read_batches(source: Source | str | Path, batch_rows: int = BATCH_ROWS) -> Iterator[Batch]:
    """The rows of a CSV or Parquet file, in order. A file without rows is an error."""
    file = Path(source.location if isinstance(source, Source) else source)
    try:
        with file.open("rb") as stream:
            is_parquet = stream.read(len(_PARQUET_MAGIC)) == _PARQUET_MAGIC
    except OSError as error:
        raise InputError(f"{file}: {error.strerror}. Give the path of a CSV or Parquet file.") from error
    rows = 0
    for batch in (_parquet_batches if is_parquet else _csv_batches)(file, batch_rows):
        rows += len(batch)
        yield batch
    if not rows:
        raise InputError(f"{file} has no rows. Give a file with a header and at least one row.")


def _parquet_batches(file: Path, batch_rows: int) -> Iterator[Batch]:
    start = 1
    try:
        for rows in pl.scan_parquet(file, glob=False).collect_batches(chunk_size=batch_rows):
            yield Batch(str(file), rows, pl.int_range(start, start + len(rows), eager=True), "row")
            start += len(rows)
    except pl.exceptions.PolarsError as error:
        raise InputError(f"{file} is damaged Parquet ({_first_line(error)}). Export it again.") from error


def _csv_batches(file: Path, batch_rows: int) -> Iterator[Batch]:
    header = _csv_header(file)
    start = 1 + _height(header)
    # Every column is read as text, so that no type is guessed from the first rows and `007` stays `007`.
    table = pl.scan_csv(file, infer_schema=False, new_columns=header, glob=False)
    empty_lines: pl.Series | None = None
    try:
        for rows in table.collect_batches(chunk_size=batch_rows):
            # A quoted cell may run over several lines.
            breaks = pl.sum_horizontal(pl.all().str.count_matches("\n", literal=True))
            heights = rows.select(breaks + 1).to_series().cast(pl.Int64)
            batch = Batch(str(file), rows, heights.cum_sum() - heights + start, "line")
            start += int(heights.sum())
            # Polars pads a short line with blanks, so only a blank in the last column can be hiding one.
            if empty_lines is None and len(header) > 1 and rows[header[-1]].has_nulls():
                empty_lines = _check_lines(file, len(header))
            if empty_lines is not None:
                batch = batch.filter(~batch.lines.is_in(empty_lines.implode()))
            if len(batch):
                yield batch
    except pl.exceptions.PolarsError as error:
        _check_lines(file, len(header))  # Polars does not say on which line it failed.
        raise InputError(f"{file} is not valid CSV ({_first_line(error)}). Check its quotes and line ends.") from error


def _csv_header(file: Path) -> list[str]:
    _, header = next(_csv_records(file), (1, []))
    if not header:
        raise InputError(f"{file} is empty or has no header. Put the columns' names on its first line.")
    if twice := [name for name in header if header.count(name) > 1]:
        raise InputError(f'{file}, line 1: two columns are named "{twice[0]}". Rename one.')
    with file.open("rb") as stream:
        quotes = sum(raw.count(b'"') for raw in islice(stream, _height(header)))
    # Polars would take every line up to the next quote mark for part of the header.
    if quotes % 2:
        raise InputError(f"{file}, line 1: a column's name holds a stray quote mark. Remove it.")
    return header


def _height(cells: list[str]) -> int:
    return 1 + sum(cell.count("\n") for cell in cells)


def _check_lines(file: Path, width: int) -> pl.Series:
    """A slow second reading, which refuses a line of the wrong width and gives the numbers of the empty lines."""
    empty = []
    for line, cells in _csv_records(file):
        if len(cells) <= 1 and not "".join(cells).strip():
            empty.append(line)
        elif len(cells) != width:
            cure = "Put quotes round any value that holds a comma"
            if len(cells) < width:
                cure = "Check that the line is whole, and keep the comma of each blank cell"
            raise InputError(f"{file}, line {line} has {len(cells)} cells and the header has {width}. {cure}.")
    return pl.Series(empty, dtype=pl.Int64)


def _csv_records(file: Path) -> Iterator[tuple[int, list[str]]]:
    line = 1
    with file.open("rb") as stream:
        records = csv.reader((raw.decode("utf-8-sig") for raw in stream), strict=True)
        try:
            for cells in records:
                yield line, cells
                line = records.line_num + 1
        except UnicodeDecodeError as error:
            raise InputError(f"{file}, line {line} is not UTF-8 text. Save the file as UTF-8 CSV.") from error
        except csv.Error as error:
            raise InputError(f"{file}, line {line} is not valid CSV. Check its quotes and line ends.") from error


def _first_line(error: Exception) -> str:
    return str(error).partition("\n")[0]
