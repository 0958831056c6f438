"""Header and footer detection for tables laid out for people, with title lines, empty rows or a totals row."""

import re
from collections.abc import Iterable, Iterator, Sequence
from statistics import median_high
from typing import NamedTuple

import polars as pl

from coat_store.errors import InputError
from coat_trainer.files.batch import RowBatch, spelling_key

SAMPLE_ROWS = 100
"""Rows sampled to detect the separator and the header: enough for the data to outnumber any title lines."""
MAX_COLUMNS = 2_000
"""Of those with a name. Each costs time in every batch, however few the rows."""
# Excel's limits. It may save every column, with most of them empty. The header takes one of its 1,048,576 rows.
MAX_SHEET_COLUMNS = 16_384
MAX_SHEET_ROWS = 1_048_575

_TOTAL = re.compile(r"(grand |sub)?(totals?|totale|totaal|sum|summe|suma|somme|gesamt\w*|итого|合計|合计)\b", re.I)
_NUMBER = re.compile(r"[-+]?\d[\d.,]*")
_WORD = re.compile(r"[^\W\d]{4}")


class RawRow(NamedTuple):
    """A row as read, before the header is known: its line number and the text of its cells."""

    line: int
    cells: Sequence[str]

    @property
    def filled(self) -> list[str]:
        """The non-blank cells, stripped."""
        return [cell.strip() for cell in self.cells if cell.strip()]

    @property
    def last_filled_column(self) -> int:
        """The position of the last non-blank cell, counting from 1; 0 for an empty row."""
        return max((position for position, cell in enumerate(self.cells, 1) if cell.strip()), default=0)

    @property
    def has_numbers(self) -> bool:
        return any(map(_NUMBER.fullmatch, self.filled))


def find_header(file: str, sample: Sequence[RawRow], header_line: int | None) -> tuple[RawRow, tuple[str, ...]]:
    """Return the header among a table's first rows, and a note if title lines above it were skipped.

    If `header_line` is set, the header is the first non-empty row from that line on.
    """
    rows = [row for row in sample if row.filled and (header_line is None or row.line >= header_line)]
    if not rows:
        raise InputError(f"{file} is empty or has no header. Put the columns' names on its first line.")
    if header_line:
        return rows[0], ()
    width = median_high(len(row.filled) for row in rows)
    position = next((index for index in range(len(rows)) if not _is_title(rows[index:], width)), 0)
    if position == 0 or all(map(_NUMBER.fullmatch, rows[position].filled)):
        return rows[0], ()
    header = rows[position]
    return header, (f"{file}: took line {header.line} for the header, and left out the title above it.",)


def _is_title(rows: Sequence[RawRow], width: int) -> bool:
    """Whether the first of `rows` is a title rather than the header of a table `width` columns wide.

    A title fills at most half of the columns, or is narrower than a following row of names that has numbers below it.
    """
    first, *below = rows
    if not below:
        return False
    # A row that is one name short is not a title, but the header of a table with an unnamed index column.
    if len(first.filled) * 2 <= width and min(first.last_filled_column, len(first.filled) + 1) < width:
        return True
    names_follow = len(below[0].filled) >= width and not below[0].has_numbers
    return (
        first.last_filled_column < below[0].last_filled_column
        and names_follow
        and any(row.has_numbers for row in below)
    )


def column_names(location: str, header: Sequence[str]) -> list[str]:
    """Return the header's names, stripped. A duplicate or too many are an error, reported at `location`.

    The first unnamed column keeps its blank name; later ones are named by position, as in "column 3".
    """
    named = sum(1 for cell in header if cell.strip())
    for count, limit in ((named, MAX_COLUMNS), (len(header), MAX_SHEET_COLUMNS)):
        if count > limit:
            raise InputError(
                f"{location}: there are {count:,} columns, and the limit is {limit:,}. Keep only those that are needed."
            )
    names: dict[str, str] = {}
    for number, cell in enumerate(header, 1):
        name = cell.strip() or (f"column {number}" if "" in names else "")
        if spelling_key(name) in names:
            raise InputError(f'{location}: two columns are named "{name}". Rename one.')
        names[spelling_key(name)] = name
    return list(names.values())


def is_totals_row(row: RawRow) -> bool:
    """Whether a row is a totals row: a label such as "Total" followed only by figures."""
    label, *figures = row.filled or [""]
    return bool(_TOTAL.match(label)) and not any(map(_WORD.search, figures))


def drop_empty_and_total_rows(batches: Iterable[RowBatch]) -> Iterator[RowBatch]:
    """Yield batches of text without their empty rows, and without the totals row if the last ends with one."""
    pending: RowBatch | None = None
    for batch in map(_drop_empty_rows, batches):
        if pending is not None and not len(batch):
            pending = pending.with_notes(*batch.notes)
            continue
        if pending is not None:
            yield pending
        pending = batch
    if pending is not None:
        yield _drop_totals_row(pending) if len(pending) else pending


def _drop_empty_rows(batch: RowBatch) -> RowBatch:
    if batch.rows.width == 1:
        return batch  # Here an empty line is a blank cell.
    empty = pl.repeat(True, len(batch), eager=True)
    for name in batch.rows.columns:
        empty &= batch.text(name) == ""
        if not empty.any():
            return batch
    return batch.filter(~empty)


def _drop_totals_row(batch: RowBatch) -> RowBatch:
    """Drop the batch's last row, with a note, if it is a totals row."""
    last = RawRow(batch.lines[-1], [cell or "" for cell in batch.rows.row(-1)])
    if not is_totals_row(last):
        return batch
    # A label that other rows share is a value, such as the airport code SUM.
    column = next(name for name, cell in zip(batch.rows.columns, last.cells, strict=True) if cell.strip())
    if (batch.text(column) == last.filled[0]).sum() > 1:
        return batch
    note = f"{batch.file}: left out a totals row at {batch.unit} {last.line}."
    return batch.filter(batch.lines != last.line).with_notes(note)
