"""Inference of each column's decimal separator and date order, from evidence anywhere in the source.

Rows are streamed once. A second reader scans the source only when a cell is ambiguous and its own batch does not settle
the matter.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import polars as pl

from coat_store.errors import InputError
from coat_store.policy.kept_columns import TRACING_COLUMNS
from coat_store.text.money import implied_decimals
from coat_trainer.config.file import FileSettings
from coat_trainer.files.batch import RowBatch
from coat_trainer.files.reader import read_batches
from coat_trainer.files.source import TableSource
from coat_trainer.parsing.cells import plain_width
from coat_trainer.parsing.dates import INSTANT, read_days, read_instants
from coat_trainer.parsing.numbers import (
    forced_decimal_mark,
    likely_decimal_mark,
    outlying_row,
    plain_numbers,
    read_numbers,
    signed_thousands,
)


class AmbiguityError(InputError):
    """A column has two valid readings, and only the config can say which is meant."""


@dataclass(frozen=True)
class _Convention:
    """A locale convention with two options, such as the decimal separator, and the parser that depends on it."""

    key: str
    """The setting's name in the config's `[file]` table."""
    options: tuple[str, str]
    parse: Callable[[pl.Series, Any], pl.Series]
    sensitive_pattern: str
    """Matches every cell whose reading may depend on the option."""
    ambiguity: str
    """The wording of the ambiguity in an error message."""

    @property
    def cure(self) -> str:
        choices = " or ".join(f'{self.key} = "{option}"' for option in self.options)
        return f"Set {choices} under [file] in the config."

    def sensitive_cells(self, batch: RowBatch, column: str) -> pl.Series:
        """Return the column's text cells whose value may depend on the option."""
        cells = _written_cells(batch, column)
        return cells.filter(cells.str.contains(self.sensitive_pattern))

    def vote(self, batch: RowBatch, column: str) -> str | None:
        """Return the option under which more of the column's cells parse, or None on a tie."""
        cells = self.sensitive_cells(batch, column)
        first, second = (self.parse(cells, option).count() for option in self.options)
        return None if first == second else self.options[second > first]

    def ambiguous_rows(self, batch: RowBatch, column: str) -> pl.Series:
        """Return a mask of the rows that are valid under both options, with different values."""
        first, second = (self.parse(batch.text(column), option) for option in self.options)
        return (first != second).fill_null(False) & ~batch.is_native(column)

    def first_sensitive_row(self, batch: RowBatch, column: str) -> int | None:
        """Return the index of the first row that the two options read differently, or None."""
        if self.sensitive_cells(batch, column).is_empty():
            return None
        first, second = (self.parse(batch.text(column), option) for option in self.options)
        rows = (first.ne_missing(second) & ~batch.is_native(column)).arg_true()
        return rows[0] if len(rows) else None


_DECIMAL = _Convention("decimal", (".", ","), read_numbers, "[.,]", "may have a decimal mark or a thousands separator")
_DATE_ORDER = _Convention(
    "date_order", ("dmy", "mdy"), read_days, r"^[^0-9]*[0-9]{1,2}[^0-9]", "may have the day first or the month first"
)


@dataclass
class Notation:
    """Parser of one source's numbers and dates, which infers and caches each column's conventions.

    A convention given in `settings` is used without inference.
    """

    settings: FileSettings = field(default_factory=FileSettings)
    look_ahead: Callable[[], Iterable[RowBatch]] = tuple
    """Opens a second reader at the start of the source."""
    number_columns: Sequence[str] = ()
    """A column with no evidence of its own takes the decimal separator of these, if they agree."""
    notes: list[str] = field(default_factory=list)
    """Messages for the user about the amounts that were read on an assumption."""
    _inferred: dict[tuple[str | None, ...], str] = field(default_factory=dict)

    @classmethod
    def of(cls, source: TableSource, number_columns: Iterable[str] = ()) -> Self:
        """Return the notation of a source, which reads the source again when it needs more evidence."""
        return cls(source.settings, lambda: read_batches(source), tuple(number_columns))

    def numbers(self, batch: RowBatch, column: str, currency: str | None = None) -> pl.Series:
        """Parse a column as floats, with null for a blank or invalid cell. Give the `currency` of amounts."""
        stored = batch.cells(column)
        # Narrower floats are converted through text, so that 0.1 stays 0.1.
        if stored.dtype.is_integer() or stored.dtype == pl.Float64:
            return plain_numbers(stored)
        cells, typed = batch.text(column), batch.is_native(column)
        if typed.all():
            return read_numbers(cells, ".")
        # COAT writes no comma in a number, so one shows that another program has saved the file since.
        if _is_as_exported(batch) and not cells.str.contains(",", literal=True).any():
            return read_numbers(cells, ".")
        return _read_column(batch, column, self.settings.decimal or self._infer(_DECIMAL, batch, column, currency))

    def days(self, batch: RowBatch, column: str) -> pl.Series:
        """Parse a column as days since 1970-01-01, with null for a blank or invalid cell."""
        stored = batch.cells(column)
        if stored.dtype in (pl.Date, pl.Datetime):
            return stored.dt.date().cast(pl.Int32)
        return _DATE_ORDER.parse(
            batch.text(column), self.settings.date_order or self._infer(_DATE_ORDER, batch, column)
        )

    def instants(self, batch: RowBatch, column: str) -> pl.Series:
        """Parse a column as times in UTC, with null for a blank or invalid cell."""
        stored = batch.cells(column)
        if stored.dtype in (pl.Date, pl.Datetime):
            return stored.cast(INSTANT)
        return read_instants(batch.text(column), self.days(batch, column))

    def _infer(self, convention: _Convention, batch: RowBatch, column: str, currency: str | None = None) -> str:
        """Infer a column's option: from this batch, or else from the whole source or the currency, or by default."""
        # Files with different separators come from different programs, so each kind is inferred separately.
        key = (convention.key, column, batch.separator, currency)
        if key not in self._inferred:
            row = convention.first_sensitive_row(batch, column)
            if row is None:
                return convention.options[0]
            shown = (
                convention.vote(batch, column)
                or (currency and forced_decimal_mark(_written_cells(batch, column), currency))
                or self._scan_source(convention, batch, column)
            )
            self._inferred[key] = (
                shown
                or (currency and self._assume_decimal_mark(batch, column, row, currency))
                or _default_option(convention, batch, column, row)
            )
            if currency:
                _refuse_outlier(batch, column, self._inferred[key], currency, is_assumed=not shown)
        return self._inferred[key]

    def _assume_decimal_mark(self, batch: RowBatch, column: str, row: int, currency: str) -> str:
        """Return the decimal mark that the currency suggests, or else the default one, and note any doubt."""
        mark = likely_decimal_mark(_written_cells(batch, column), currency, batch.separator)
        mark = mark or _default_option(_DECIMAL, batch, column, row)
        amount = _DECIMAL.parse(batch.text(column).slice(row, 1), mark).item()
        if amount is not None and not (implied_decimals(currency) == 0 and amount.is_integer()):
            self.notes.append(
                f"{_cell_in_words(batch, column, row)} is read as {amount:.15g} {currency}, though it "
                f"{_DECIMAL.ambiguity}. {_DECIMAL.cure}"
            )
        return mark

    def _scan_source(self, convention: _Convention, like: RowBatch, column: str) -> str | None:
        """Scan the source for a batch that settles the column's option, among those with the separator of `like`.

        Failing that, a decimal separator is taken from the other numeric columns if they agree, unless this one has
        amounts like `€1.234`, whose sign says more. Otherwise returns None.
        """
        follows_others = convention is _DECIMAL and not signed_thousands(_written_cells(like, column)).count()
        others: dict[str, str | None] = dict.fromkeys(self.number_columns if follows_others else ())
        for batch in self.look_ahead():
            if batch.separator != like.separator or _is_as_exported(batch) != _is_as_exported(like):
                continue
            if batch.find(column) and (option := convention.vote(batch, column)):
                return option
            others |= {name: vote or convention.vote(batch, name) for name, vote in others.items() if batch.find(name)}
        votes = set(others.values()) - {None}
        return votes.pop() if len(votes) == 1 else None


def is_export(batch: RowBatch) -> bool:
    """Whether the rows come from `coat log export`, even by way of another program."""
    return set(TRACING_COLUMNS) <= set(batch.headers)


def _is_as_exported(batch: RowBatch) -> bool:
    """Whether the rows are an export's that still has the delimiter which COAT gave it."""
    return batch.separator in (None, ",") and is_export(batch)


def _written_cells(batch: RowBatch, column: str) -> pl.Series:
    """Return the cells that were stored as text."""
    return plain_width(batch.text(column).filter(~batch.is_native(column)))


def _read_column(batch: RowBatch, column: str, decimal: str) -> pl.Series:
    """Parse a column's text cells with this decimal mark, and its typed cells with a point."""
    cells, typed = batch.text(column), batch.is_native(column)
    numbers = _DECIMAL.parse(cells, decimal)
    return read_numbers(cells, ".").zip_with(typed, numbers) if typed.any() else numbers


def _refuse_outlier(batch: RowBatch, column: str, decimal: str, currency: str, *, is_assumed: bool) -> None:
    """Raise `AmbiguityError` if an inferred decimal mark sets an amount far apart from the rest of its column."""
    amounts = _read_column(batch, column, decimal)
    row = outlying_row(amounts, _DECIMAL.ambiguous_rows(batch, column), is_assumed=is_assumed)
    if row is not None:
        raise AmbiguityError(
            f"{_cell_in_words(batch, column, row)} {_DECIMAL.ambiguity}, and {amounts[row]:.15g} {currency} would be "
            f"far from the other amounts. Correct it, or say which. {_DECIMAL.cure}"
        )


def _cell_in_words(batch: RowBatch, column: str, row: int) -> str:
    return f'{batch.place(row, column)}: "{batch.text(column)[row]}"'


def _default_option(convention: _Convention, batch: RowBatch, column: str, row: int) -> str:
    """Return the default option for a column without evidence, or raise `AmbiguityError` if none is safe.

    The only default is the decimal point, as programs write 1.234. It is unsafe if a cell has a comma, or if the file's
    delimiter suggests another locale.
    """
    if convention is _DECIMAL and batch.separator in (None, ","):
        has_comma = _written_cells(batch, column).str.contains(",", literal=True)
        if not has_comma.any():
            return "."
    raise AmbiguityError(
        f"{_cell_in_words(batch, column, row)} {convention.ambiguity}, and no other cell tells which. {convention.cure}"
    )
