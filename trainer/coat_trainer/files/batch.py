"""The batch of rows that every format's reader produces."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import polars as pl

from coat_store.errors import InputError
from coat_store.text.values import header_key
from coat_trainer.core.names import suggestion
from coat_trainer.files.typed_values import duration_text

BATCH_CELLS = 25_000_000
"""The most cells in a batch of a format whose blank cells take no room in the file."""


def spelling_key(name: str) -> str:
    """Return a column's name without regard to case and extra spaces. No two columns of a table share it.

    It is stricter than `header_key`, so that a table may have both `fare class` and `fare_class`.
    """
    return " ".join(name.split()).casefold()


@dataclass(frozen=True)
class RowBatch:
    """Consecutive rows of one file or query, with the position of each row for error messages."""

    file: str
    """The source's name for messages. It never holds a password."""
    rows: pl.DataFrame
    """The cells in their stored types: all text from a CSV, typed from Parquet."""
    lines: pl.Series
    """The line or row number at which each row starts, counting from 1."""
    unit: Literal["line", "row"]
    separator: str | None = None
    """The delimiter, if the source is delimited text. It is a hint of the decimal separator."""
    native: Mapping[str, pl.Series] | None = None
    """For each text column of mixed types, such as a sheet's, a mask of the cells stored as numbers or dates."""
    notes: tuple[str, ...] = ()
    """Messages for the user about what the reader left out or assumed."""
    units: Mapping[str, str] = field(default_factory=dict)
    """Each column's cell in the file's row of units, if it has one."""
    withheld: Mapping[str, str] = field(default_factory=dict)
    """A sheet's columns that are not in `rows` because they cannot be read as they look, each with its refusal."""

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def headers(self) -> list[str]:
        """The names of all the file's columns, including those that are withheld."""
        return [*self.rows.columns, *self.withheld]

    @cached_property
    def _names(self) -> frozenset[str]:
        return frozenset(self.rows.columns)

    @cached_property
    def _stripped(self) -> dict[str, pl.Series]:
        """The text columns stripped so far. Parsing asks for each several times."""
        return {}

    def find(self, column: str) -> str | None:
        """Return the column's name as this file spells it, or None if the file has no such column.

        Raises:
            InputError: Several columns match by `header_key`, and none is spelled as asked; or it is withheld.
        """
        if column in self._names:
            return column
        alike = [name for name in self.headers if header_key(name) == header_key(column)]
        matches = [name for name in alike if spelling_key(name) == spelling_key(column)] or alike
        if len(matches) > 1:
            raise InputError(
                f'{self.file}: the columns "{matches[0]}" and "{matches[1]}" both match "{column}". '
                "Rename one, or spell the name exactly as its header does."
            )
        if matches and matches[0] in self.withheld:
            raise InputError(self.withheld[matches[0]])
        return matches[0] if matches else None

    def cells(self, column: str) -> pl.Series:
        """Return a column in its stored type.

        The series is unnamed, because Polars would take a name such as `^a.*$` for a regular expression.
        """
        return self.rows.get_column(self.find(column) or column).alias("")

    def text(self, column: str) -> pl.Series:
        """Return a column as stripped text, with "" for null and NaN, whatever the file's format."""
        cells = self.cells(column)
        if cells.dtype == pl.String:
            if column not in self._stripped:
                self._stripped[column] = cells.str.strip_chars().fill_null("")
            return self._stripped[column]
        if cells.dtype.is_float():
            cells = cells.fill_nan(None)
        if cells.dtype == pl.Duration:
            cells = duration_text(cells.dt.total_milliseconds())
        place, cure = f'{self.file}, column "{column}"', "Save it as text, numbers or dates"
        try:
            with refusing_panics(place, cure):
                return cells.cast(pl.String).str.strip_chars().fill_null("")
        except pl.exceptions.PolarsError as error:
            raise InputError(f"{place} holds {cells.dtype}. {cure}.") from error

    def is_native(self, column: str) -> pl.Series:
        """Return a mask of the cells that were stored as numbers or dates rather than as text.

        The text of such a cell has a decimal point and ISO date order in any locale.
        """
        if self.native and (name := self.find(column)) is not None and name in self.native:
            return self.native[name]
        return pl.repeat(self.cells(column).dtype not in (pl.String, pl.Categorical, pl.Enum), len(self), eager=True)

    def place(self, row: int, column: str | None = None) -> str:
        """For a message: the file and line of the row with this index, and the column if one is given."""
        return f"{self.file}, {self.unit} {self.lines[row]}" + ("" if column is None else f', column "{column}"')

    def filter(self, keep: pl.Series) -> "RowBatch":
        native = self.native and {name: typed.filter(keep) for name, typed in self.native.items()}
        return replace(self, rows=self.rows.filter(keep), lines=self.lines.filter(keep), native=native)

    def slice(self, start: int, length: int) -> "RowBatch":
        rows, lines = self.rows.slice(start, length), self.lines.slice(start, length)
        native = self.native and {name: typed.slice(start, length) for name, typed in self.native.items()}
        return replace(self, rows=rows, lines=lines, native=native)

    def followed_by(self, other: "RowBatch") -> "RowBatch":
        """Return these rows and then those of `other`, which has the same file, columns and types."""
        mixed = {*(self.native or ()), *(other.native or ())}
        native = {name: pl.concat([self.is_native(name), other.is_native(name)]) for name in mixed}
        rows, lines = pl.concat([self.rows, other.rows]), pl.concat([self.lines, other.lines.cast(self.lines.dtype)])
        return replace(self, rows=rows, lines=lines, native=native or None).with_notes(*other.notes)

    def with_notes(self, *notes: str) -> "RowBatch":
        return replace(self, notes=(*self.notes, *notes))

    def require(self, columns: Mapping[str, str]) -> None:
        """Raise `InputError` if a column is missing. `columns` maps each name to the setting that needs it."""
        for column, purpose in columns.items():
            if self.find(column) is None:
                cure = suggestion(column, self.rows.columns)
                raise InputError(f'{self.file} has no column "{column}" (needed for {purpose}); {cure}')


@contextmanager
def refusing_panics(place: str, cure: str) -> Iterator[None]:
    """Turn a panic in Polars or fastexcel into an `InputError` that names `place` and `cure`.

    A panic is a `BaseException`. Each library has a class of its own for it, so it is recognised by name.
    """
    try:
        yield
    except BaseException as error:
        if type(error).__name__ != "PanicException":
            raise
        reason = str(error).partition("\n")[0]
        raise InputError(f"{place} holds a value that cannot be read ({reason}). {cure}.") from error
