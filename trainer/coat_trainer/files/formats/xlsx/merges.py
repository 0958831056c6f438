"""Merged cells. The file holds a range's value in its first cell alone, and the screen shows it across them all."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import polars as pl
from xlsxwriter.utility import xl_range

from coat_store.errors import InputError
from coat_trainer.files.batch import RowBatch
from coat_trainer.files.formats.xlsx.package import Merge
from coat_trainer.files.layout import RawRow, find_header

_MAX_HEADER_ROWS = 4


def range_name(merge: Merge) -> str:
    return str(xl_range(merge.top - 1, merge.left, merge.bottom - 1, merge.right))


def merged_header(
    file: str, sample: Sequence[Sequence[str]], merges: Sequence[Merge], header_line: int | None
) -> tuple[RawRow, tuple[str, ...]]:
    """Like `find_header`. Of a header that merged cells spread over several rows, each column has its lowest name."""
    rows = [list(cells) for cells in sample]
    merges = [merge for merge in merges if merge.top <= len(rows)]
    for merge in merges:
        for cells in rows[merge.top : merge.bottom]:
            cells[merge.left] = rows[merge.top - 1][merge.left]
    header, notes = find_header(file, [RawRow(*row) for row in enumerate(rows, 1)], header_line)
    last = header.line + _MAX_HEADER_ROWS - 1
    for below in (RawRow(*row) for row in enumerate(rows[header.line :], header.line + 1)):
        own = [merge for merge in merges if merge.top <= header.line <= merge.bottom]
        deep = next((merge for merge in own if merge.bottom >= below.line), None)
        if deep and (below.has_numbers or below.line > last):
            raise InputError(f"{file}, cells {range_name(deep)}: the header is merged with a row below it. Unmerge it.")
        if not deep and (header_line or not _names_groups(below, own, rows[below.line :])):
            break
        header = RawRow(below.line, [low.strip() or high for low, high in zip(below.cells, header.cells, strict=True)])
    return header, notes


def _names_groups(row: RawRow, above: Sequence[Merge], below: Sequence[Sequence[str]]) -> bool:
    """Whether a row names each column under a merged heading, and so is part of the header."""
    names = [row.cells[merge.left : merge.right + 1] for merge in above if merge.left < merge.right]
    has_figures_below = any(RawRow(0, cells).has_numbers for cells in below)
    return any(len(each) > 1 and all(each) for each in names) and not row.has_numbers and has_figures_below


def fill_merges(
    batch: RowBatch, names: Mapping[int, str], merges: Sequence[Merge], values: Sequence[tuple[str | None, bool]]
) -> RowBatch:
    """Give each cell of a merged range the range's value.

    Args:
        batch: The table without its empty rows, so that a row which is only the lower half of another stays out.
        names: The batch's columns by their position in the sheet.
        merges: The ranges, which lie below the header.
        values: For each range, its text and whether that was stored as a number or a date.
    """
    lines, owners = batch.lines.to_numpy(), dict[int, np.typing.NDArray[np.int32]]()
    last = max(names)
    starts, stops = (
        np.searchsorted(lines, [merge.top for merge in merges]),
        np.searchsorted(lines, [merge.bottom for merge in merges], side="right"),
    )
    for index, (merge, start, stop) in enumerate(zip(merges, starts, stops, strict=True)):
        for column in filter(names.__contains__, range(merge.left, min(merge.right, last) + 1)):
            if column not in owners:
                owners[column] = np.full(len(batch), -1, dtype=np.int32)
            if (owners[column][start:stop] >= 0).any():
                raise InputError(f"{batch.file}, cells {range_name(merge)}: merged ranges overlap. Unmerge them.")
            owners[column][start:stop] = index
    texts, typed = pl.DataFrame(values, {"text": pl.String, "typed": pl.Boolean}, orient="row")
    rows, native = batch.rows.to_dict(), dict(batch.native or {})
    for column, owner in owners.items():
        name, is_merged = names[column], pl.Series(owner >= 0)
        rows[name] = texts.gather(owner).zip_with(is_merged, batch.cells(name))
        native[name] = typed.gather(owner).zip_with(is_merged, native[name])
    note = f"{batch.file}: read merged cells, such as {range_name(merges[0])}, as having their value in each cell."
    return replace(batch, rows=pl.DataFrame(rows), native=native).with_notes(note)
