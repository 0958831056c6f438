"""Reads one market's bookings for pricing, so that each cell means what it would mean in a quote."""

from collections.abc import Iterable, Mapping

import polars as pl

from coat_store.errors import InputError
from coat_store.policy.derived import Derivation
from coat_store.policy.features import Feature
from coat_store.text.numerals import currencies_named, foreign_mark
from coat_store.text.values import is_blank
from coat_trainer.files.batch import RowBatch
from coat_trainer.parsing.derived_columns import NOT_A_DATE, DerivedColumns
from coat_trainer.parsing.minor_units import signed_thousands
from coat_trainer.parsing.notation import Notation
from coat_trainer.parsing.percentages import NOT_AN_AMOUNT, percentages
from coat_trainer.parsing.validation_report import ValidationReport


def feature_values(
    batch: RowBatch, feature: Feature, currency: str | None, notation: Notation, findings: ValidationReport
) -> pl.Series:
    """A feature's cells as `Feature.level` takes them. Cells that are not its kind of number go in `findings`.

    `currency` is given if the feature is an amount of money.
    """
    if feature.type != "number":
        return batch.text(feature.name)
    cells = batch.text(feature.name)
    if not feature.unit:
        # Only the file can say what the comma of a bare 1,234 means. What it leaves unread is read as in a quote.
        numbers = signed_thousands(cells).fill_null(notation.numbers(batch, feature.name, currency))
        cells = numbers.cast(pl.String).fill_null(cells)
    doubtful = cells if feature.unit else cells.filter(cells.cast(pl.Float64, strict=False).is_null())
    unread = [cell for cell in doubtful.unique() if feature.number(cell) is None and not is_blank(cell)]
    findings.errors.add(batch, feature.name, cells.is_in(unread), f"is not a {feature.unit or 'number'}")
    return cells


def with_derived_columns(
    batch: RowBatch, derived: Mapping[str, Derivation], notation: Notation, findings: ValidationReport, today: int
) -> RowBatch:
    """The batch with a column for each derived feature. An invalid date raises an InputError, as it does in a quote."""
    completed, invalid = DerivedColumns(batch, notation, findings, today).add(derived)
    refusals = ValidationReport()
    for source, rows in invalid.items():
        refusals.errors.add(batch, source, rows, NOT_A_DATE)
    refusals.refuse_bad_rows("Correct them, or leave them blank.")
    return completed


def has_currency_marks(batch: RowBatch, column: str) -> bool:
    """Whether any cell of a number's column has a currency's sign or code, and so the column holds amounts."""
    return any(currencies_named(cell) for cell in _marked_cells(batch, column))


def check_currency(batch: RowBatch, columns: Iterable[str], currency: str) -> None:
    """Raise an InputError if a cell in any of these columns that the batch has names another currency."""
    for column in columns:
        for cell in _marked_cells(batch, column):
            if mark := foreign_mark(cell, currency):
                line = batch.lines.filter(batch.text(column) == cell)[0]
                raise InputError(
                    f'{batch.file}, {batch.unit} {line}, column "{column}": "{cell}" is in {mark}, but the rules for '
                    f"its market are in {currency}. Convert the amounts, or price the row with rules in {mark}."
                )


def check_amounts(batch: RowBatch, columns: Iterable[str]) -> None:
    """Raise an InputError if a cell in any of these columns of money is a percentage."""
    refusals = ValidationReport()
    for column in columns:
        refusals.errors.add(batch, column, percentages(batch, column), NOT_AN_AMOUNT)
    refusals.refuse_bad_rows("Correct them, or leave them blank.")


def _marked_cells(batch: RowBatch, column: str) -> Iterable[str]:
    """The distinct text cells that hold more than a plain number, in order. Empty if the batch lacks the column."""
    if batch.find(column) is None or batch.cells(column).dtype not in (pl.String, pl.Categorical, pl.Enum):
        return ()
    cells = batch.text(column)
    return cells.filter(cells.str.contains(r"[^0-9.,\-]")).unique(maintain_order=True)
