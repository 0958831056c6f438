"""Columns that are no plain numbers: times of day and durations, which are read as hours, and percentages."""

import re
from dataclasses import dataclass, field
from functools import cache

import polars as pl

from coat_store.text.times import Unit, parse_quantity, units_of
from coat_store.text.values import header_key
from coat_trainer.files.batch import RowBatch
from coat_trainer.parsing.cells import is_missing_marker, is_unfilled

# Enough filled cells to outvote a few typos.
_SAMPLE_CELLS = 200
_DURATION_HEADER = re.compile(
    "duration|dauer|durée|duración|length|elapsed|layover|stopover|delay|wait|timeto"
    "|(flight|flying|block|travel|trip|journey|connection|connecting|transit|lead)time"
)

NOT_AN_AMOUNT = "is not an amount but a percentage; write the sum of money"

_SIGN = "[%\uff05\ufe6a\u066a]"
# The sign after a number, as in "price with 20% tax", gives no unit.
_UNIT = re.compile(rf"(?<![0-9])(?<![0-9] ){_SIGN}|(?<![a-z])(?:pct|perc|percent|percentage|prozent)(?![a-z])")
_WORD_START = re.compile("(?<=[a-z])(?=[A-Z])")
_MONEY = {"revenue", "revenues", "rev", "fare", "price", "markup", "cost", "yield", "income", "amount", "umsatz"}
_RATIOS = {"share", "rate", "ratio", "index", "growth", "change", "uplift", "lift", "margin", "vs", "yoy"}


def guess_unit(name: str, cells: pl.Series) -> Unit | None:
    """The unit in which most of a column's first filled cells are written, or None if they have none.

    Cells such as `8:30` could be either. They are times of day, unless the header speaks of a length of time.
    """
    sample = cells.filter(cells != "").head(_SAMPLE_CELLS)
    written = list(map(cache(units_of), sample.filter(~is_missing_marker(sample))))
    if 2 * sum(map(bool, written)) <= len(written):
        return None
    times, durations = (written.count(frozenset({unit})) for unit in ("time", "duration"))
    if times == durations:
        return "duration" if _DURATION_HEADER.search(header_key(name)) else "time"
    return "time" if times > durations else "duration"


def read_hours(cells: pl.Series, unit: Unit, *, plain: bool = True) -> pl.Series:
    """Parse text cells as a quote's values are, with null for any that is not of this unit.

    Unless `plain`, a bare number is null too: among durations, `90` is as likely to be minutes as hours.
    """
    hours = {cell: parse_quantity(cell, unit) if plain or units_of(cell) else None for cell in cells.unique()}
    return cells.replace_strict(hours, return_dtype=pl.Float64)


@dataclass
class InferredUnits:
    """The unit of each number feature whose config gives none, decided by the first batch that fills its column."""

    by_column: dict[str, Unit | None] = field(default_factory=dict)

    def of(self, batch: RowBatch, column: str) -> Unit | None:
        """The column's unit, or None for plain numbers."""
        if column not in self.by_column:
            cells = batch.text(column)
            if is_unfilled(cells).all():
                return None
            is_duration = batch.cells(column).dtype == pl.Duration
            self.by_column[column] = "duration" if is_duration else guess_unit(column, cells)
        return self.by_column[column]


def percentages(batch: RowBatch, column: str) -> pl.Series:
    """Return a mask of the cells that are percentages, by their own sign, their column's unit or its header."""
    header = batch.find(column) or column
    if _says_percent(header) or _says_percent(batch.units.get(header, "")):
        return batch.text(column) != ""
    if batch.cells(column).dtype.is_numeric():
        return pl.repeat(False, len(batch), eager=True)
    return batch.text(column).str.contains(_SIGN)


def names_money(header: str) -> bool:
    """Whether a header is that of amounts, as `revenue_per_booking` is, and `revenue_share` and `revenue %` are not."""
    words = set(re.findall("[a-z]+", _spaced(header)))
    return bool(words & _MONEY) and not words & _RATIOS and not _says_percent(header)


def _says_percent(label: str) -> bool:
    return _UNIT.search(_spaced(label)) is not None


def _spaced(label: str) -> str:
    return _WORD_START.sub(" ", label).casefold()
