"""Where the table is, on a page that people have laid out: under a title, among empty rows, above a total."""

import re
from collections.abc import Iterable, Iterator, Sequence
from statistics import median_high
from typing import NamedTuple

import polars as pl

from policy_store.errors import InputError
from trainer.tables.batch import Batch, header_key

SAMPLE_ROWS = 100

_TOTAL = re.compile(r"(grand |sub)?(totals?|totale|totaal|sum|summe|suma|somme|gesamt\w*|итого|合計|合计)\b", re.I)
_NUMBER = re.compile(r"[-+]?\d[\d.,]*")
_WORD = re.compile(r"[^\W\d]{4}")


class Record(NamedTuple):
    line: int
    cells: Sequence[str]

    @property
    def filled(self) -> list[str]:
        return [cell.strip() for cell in self.cells if cell.strip()]

    @property
    def extent(self) -> int:
        """The place of the last cell that is not blank."""
        return max((place for place, cell in enumerate(self.cells, 1) if cell.strip()), default=0)

    @property
    def has_numbers(self) -> bool:
        return any(map(_NUMBER.fullmatch, self.filled))


def find_header(file: str, top: Sequence[Record], header_line: int | None) -> tuple[Record, tuple[str, ...]]:
    """The header among a table's first records, and a note if anything stands above it."""
    records = [record for record in top if record.filled and (header_line is None or record.line >= header_line)]
    if not records:
        raise InputError(f"{file} is empty or has no header. Put the columns' names on its first line.")
    if header_line:
        return records[0], ()
    width = median_high(len(record.filled) for record in records)
    place = next((at for at in range(len(records)) if not _is_title(records[at:], width)), 0)
    if place == 0 or all(map(_NUMBER.fullmatch, records[place].filled)):
        return records[0], ()
    header = records[place]
    return header, (f"{file}: took line {header.line} for the header, and left out the title above it.",)


def _is_title(records: Sequence[Record], width: int) -> bool:
    first, *below = records
    if not below:
        return False
    # One name short is the header of a table with an unnamed index.
    if len(first.filled) * 2 <= width and min(first.extent, len(first.filled) + 1) < width:
        return True
    names_follow = len(below[0].filled) >= width and not below[0].has_numbers
    return first.extent < below[0].extent and names_follow and any(record.has_numbers for record in below)


def column_names(place: str, header: Sequence[str]) -> list[str]:
    """Without stray spaces. Only the first unnamed column can stay so; the others are named by their place."""
    names: dict[str, str] = {}
    for number, cell in enumerate(header, 1):
        name = cell.strip() or (f"column {number}" if "" in names else "")
        if header_key(name) in names:
            raise InputError(f'{place}: two columns are named "{name}". Rename one.')
        names[header_key(name)] = name
    return list(names.values())


def is_total(record: Record) -> bool:
    """A label such as "Total", and beside it only figures."""
    label, *figures = record.filled or [""]
    return bool(_TOTAL.match(label)) and not any(map(_WORD.search, figures))


def without_margins(batches: Iterable[Batch]) -> Iterator[Batch]:
    """Batches of text less their empty rows and a totals row at the end."""
    held: Batch | None = None
    for batch in map(_without_empty_rows, batches):
        if held is not None and not len(batch):
            held = held.noting(*batch.notes)
            continue
        if held is not None:
            yield held
        held = batch
    if held is not None:
        yield _without_total(held) if len(held) else held


def _without_empty_rows(batch: Batch) -> Batch:
    if batch.rows.width == 1:
        return batch  # Here an empty line is a blank cell.
    empty = pl.repeat(True, len(batch), eager=True)
    for name in batch.rows.columns:
        empty &= batch.text(name) == ""
        if not empty.any():
            return batch
    return batch.filter(~empty)


def _without_total(batch: Batch) -> Batch:
    last = Record(batch.lines[-1], [cell or "" for cell in batch.rows.row(-1)])
    if not is_total(last):
        return batch
    # A label that other rows share is a value, such as the airport code SUM.
    column = next(name for name, cell in zip(batch.rows.columns, last.cells, strict=True) if cell.strip())
    if (batch.text(column) == last.filled[0]).sum() > 1:
        return batch
    note = f"{batch.file}: left out a totals row at {batch.unit} {last.line}."
    return batch.filter(batch.lines != last.line).noting(note)
