"""Telling which of a source's files repeat another's rows, whatever their names, formats and compression.

Reading every file twice would double the time, so a file is compared in full only with those that begin with the same
rows or have a like name.
"""

import re
from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain
from pathlib import PurePath

import numpy as np
import polars as pl
from numpy.typing import NDArray

from coat_store.errors import InputError
from coat_store.text.values import header_key
from coat_trainer.files.batch import RowBatch
from coat_trainer.files.listing import PACKED_SUFFIXES, TABLE_SUFFIXES
from coat_trainer.files.unpacking import File

_OPENING_ROWS = 5
# Two logs may share fewer different rows than this, in the same order, by chance.
_TELLING_ROWS = 10
# What a browser or a file manager adds to a copy's name.
_COPY_MARK = re.compile(r"(?: ?\(\d+\)|[ _-]+copy(?: \d+)?)+$|^copy of ")
_SUFFIXES = re.compile(f"(?:{'|'.join(map(re.escape, TABLE_SUFFIXES | PACKED_SUFFIXES))})+$")
_ZERO_TIME = r"(?:[t ]00:00)?(?::00)?(?:\.0+)?(?:z|\+00:00)?$"


@dataclass(eq=False)
class _Table:
    name: str
    read: Callable[[], Iterable[RowBatch]]
    has_quote_ids: bool

    @cached_property
    def rows(self) -> NDArray[np.uint64]:
        """A hash of each row."""
        return np.concatenate([_row_hashes(batch) for batch in self.read()])

    @cached_property
    def digest(self) -> tuple[int, int]:
        """Equal for tables with the same rows in any order."""
        return len(self.rows), int(self.rows.sum())


@dataclass
class Copies:
    """The files of one source that have been read so far."""

    read_again: Callable[[File], Iterable[RowBatch]]
    notes: list[str] = field(default_factory=list)
    _by_opening: dict[Hashable, list[_Table]] = field(default_factory=dict)
    _by_name: dict[Hashable, list[_Table]] = field(default_factory=dict)

    def unless_copy(self, file: File, batches: Iterator[RowBatch]) -> Iterator[RowBatch]:
        """Yield a file's batches, or none if an earlier file has the same rows.

        Raises:
            InputError: The file is another version of an earlier one, so that only some rows are repeated.
        """
        head: list[RowBatch] = []
        while sum(map(len, head)) < _OPENING_ROWS and (batch := next(batches, None)) is not None:
            head.append(batch)
        if any(map(len, head)):
            opening = np.concatenate([_row_hashes(batch.slice(0, _OPENING_ROWS)) for batch in head])[:_OPENING_ROWS]
            has_quote_ids = header_key("quote_id") in map(header_key, head[0].headers)
            table = _Table(str(file), lambda: self.read_again(file), has_quote_ids)
            alike = self._by_opening.setdefault(opening.tobytes(), [])
            namesakes = self._by_name.setdefault(_original_name(file), [])
            if self._is_copy(table, alike, namesakes):
                return
            alike.append(table)
            namesakes.append(table)
        yield from chain(head, batches)

    def _is_copy(self, table: _Table, alike: list[_Table], namesakes: list[_Table]) -> bool:
        twin = next((other for other in (*namesakes, *alike) if other.digest == table.digest), None)
        if twin and (twin in namesakes or _are_telling(table.rows)):
            self.notes.append(f"Left out {table.name}, which has the same rows as {twin.name}.")
            return True
        if not table.has_quote_ids:  # Rows that name their quote are told apart by whoever reads them.
            for other in alike:
                _refuse_versions(other, table)
        if twin:
            self.notes.append(f"{twin.name} and {table.name} have the same few rows. Both were read; remove any copy.")
        elif namesakes:
            self.notes.append(
                f"{namesakes[0].name} and {table.name} are named like copies, but their cells differ. Both were read; "
                "remove any copy."
            )
        return False


def _refuse_versions(first: _Table, second: _Table) -> None:
    length = min(len(first.rows), len(second.rows))
    shared = int(np.append(first.rows[:length] == second.rows[:length], False).argmin())
    if _are_telling(first.rows[:shared]):
        raise InputError(
            f"{first.name} and {second.name} begin with the same {shared:,} rows and then differ, so those rows would "
            "count twice. Keep one of the files, or remove the rows from one."
        )


def _are_telling(rows: NDArray[np.uint64]) -> bool:
    return len(np.unique(rows)) >= _TELLING_ROWS


def _original_name(file: File) -> PurePath:
    """The path without its suffixes and the mark of a copy. An archive's member counts as beside the archive."""
    path = PurePath(str(file).casefold())
    folder = path.parent.parent if path.parent.suffix == ".zip" else path.parent
    return folder / _COPY_MARK.sub("", _SUFFIXES.sub("", path.name))


def _row_hashes(batch: RowBatch) -> NDArray[np.uint64]:
    """Hash each row, alike in every format and for any order of the columns. A column with no name is an index."""
    names = [
        name for name, dtype in batch.rows.schema.items() if name and not (dtype.is_nested() or dtype == pl.Binary)
    ]
    cells = [_comparable(batch.text(name)) for name in sorted(names, key=header_key)] or [batch.lines]
    return pl.DataFrame({str(index): each for index, each in enumerate(cells)}).hash_rows().to_numpy()


def _comparable(cells: pl.Series) -> pl.Series:
    """Return text cells with numbers, booleans and timestamps spelled in one way."""
    cell = pl.col("cell").str.to_lowercase().replace({"true": "1", "false": "0"})
    bare = cell.str.replace_all(r"[\p{Sc}\s]", "").str.replace_many({",": ".", "%": "e-2"})
    number = bare.cast(pl.Float64, strict=False).round(6).cast(pl.String)
    text = cell.str.replace(_ZERO_TIME, "").str.replace(r"(\d)t(\d)", "${1} ${2}")
    distinct = cells.unique()
    plain = distinct.to_frame("cell").select(number.fill_null(text)).to_series()
    return cells.replace_strict(distinct, plain, return_dtype=pl.String)
