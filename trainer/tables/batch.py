"""What every kind of table is read into."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Literal

import polars as pl

from policy_store.errors import InputError
from trainer.suggestions import suggestion


def header_key(name: str) -> str:
    """Two headers name one column if they differ only in case and spacing."""
    return " ".join(name.split()).casefold()


@dataclass(frozen=True)
class Batch:
    """Consecutive rows of one file or query."""

    file: str
    """The name for messages. It holds no password."""
    rows: pl.DataFrame
    """As the file stores them: all text from a CSV, typed from Parquet."""
    lines: pl.Series
    """Where each row starts, counting from 1."""
    unit: Literal["line", "row"]
    separator: str | None = None
    """Of delimited text, where it hints at the decimal mark."""
    native: Mapping[str, pl.Series] | None = None
    """For text columns that mix kinds of cell, as a sheet's can: which cells were numbers or dates."""
    notes: tuple[str, ...] = ()
    """What the reader left out or assumed, for the user."""

    def __len__(self) -> int:
        return len(self.rows)

    def find(self, column: str) -> str | None:
        """The column as this file spells it."""
        if column in self.rows.columns:
            return column
        return next((name for name in self.rows.columns if header_key(name) == header_key(column)), None)

    def cells(self, column: str) -> pl.Series:
        """A column as the file stores it, but unnamed: Polars would take a name such as `^a.*$` for a pattern."""
        return self.rows.get_column(self.find(column) or column).alias("")

    def text(self, column: str) -> pl.Series:
        """A column's cells as text without outer spaces, and "" for a blank, whatever the file's format."""
        cells = self.cells(column)
        if cells.dtype.is_float():
            cells = cells.fill_nan(None)
        try:
            return cells.cast(pl.String).str.strip_chars().fill_null("")
        except pl.exceptions.PolarsError as error:
            raise InputError(
                f'{self.file}, column "{column}" holds {cells.dtype}. Save it as text, numbers or dates.'
            ) from error

    def typed(self, column: str) -> pl.Series:
        """Which cells were stored as numbers or dates. Their text has a decimal point and ISO order in any locale."""
        if self.native and (name := self.find(column)) is not None and name in self.native:
            return self.native[name]
        return pl.repeat(self.cells(column).dtype not in (pl.String, pl.Categorical, pl.Enum), len(self), eager=True)

    def filter(self, keep: pl.Series) -> "Batch":
        native = self.native and {name: typed.filter(keep) for name, typed in self.native.items()}
        return replace(self, rows=self.rows.filter(keep), lines=self.lines.filter(keep), native=native)

    def slice(self, start: int, length: int) -> "Batch":
        rows, lines = self.rows.slice(start, length), self.lines.slice(start, length)
        native = self.native and {name: typed.slice(start, length) for name, typed in self.native.items()}
        return replace(self, rows=rows, lines=lines, native=native)

    def noting(self, *notes: str) -> "Batch":
        return replace(self, notes=(*self.notes, *notes))

    def require(self, columns: Mapping[str, str]) -> None:
        """Refuse a file that lacks one of the columns, each given with what needs it."""
        for column, purpose in columns.items():
            if self.find(column) is None:
                cure = suggestion(column, self.rows.columns)
                raise InputError(f'{self.file} has no column "{column}" (needed for {purpose}); {cure}')
