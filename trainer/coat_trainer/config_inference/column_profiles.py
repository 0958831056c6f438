"""Column profiling: the type counts and distinct values of each column, from one pass over the log."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain

import polars as pl

from coat_store.text.times import parse_quantity, units_of
from coat_store.text.values import header_key, is_blank
from coat_trainer.config_inference import vocabulary
from coat_trainer.core.names import name_words
from coat_trainer.files.batch import RowBatch
from coat_trainer.parsing.cells import is_code, is_missing_marker, parse_boolean
from coat_trainer.parsing.dates import DateOrder, read_days
from coat_trainer.parsing.numbers import read_numbers

# Collection of a column's distinct values stops at this cardinality, to bound memory.
_MAX_DISTINCT_VALUES = 2000
# A column has a type if more than this share of its filled cells parse as it, so a few typos do not change its type.
_TYPE_THRESHOLD = 0.95
# Unix times, in seconds, that a log of offers may hold: from 2010 to 2040, and from a day to ten years apart.
_EPOCH_RANGE, _EPOCH_SPAN = (1.26e9, 2.21e9), (86_400, 3.2e8)
_TICKS_PER_SECOND = (1, 1e3, 1e6, 1e9)
_NOT_IN_EVERY_FILE = "is not in every file"


@dataclass
class ColumnProfile:
    """Running statistics of one column, from which its type and cardinality are inferred."""

    name: str
    filled: int = 0
    """The number of cells that are neither blank nor a missing-value marker. The next three count those that parse."""
    numbers: int = 0
    dates: int = 0
    booleans: int = 0
    has_codes: bool = False
    """Whether any value is digits with a leading zero."""
    max_length: int = 0
    values: set[str] = field(default_factory=set)
    """The distinct values; only some of them for a high-cardinality column."""
    months: dict[DateOrder, Counter[int]] = field(default_factory=lambda: {"dmy": Counter(), "mdy": Counter()})
    """For each order in which its dates might be written, the number of cells in each month from 1 to 12."""

    @property
    def words(self) -> set[str]:
        """The lower-case words of the column's name. `daysToGo` and `Days to go` give the same."""
        return set(name_words(self.name))

    @property
    def is_personal(self) -> bool:
        """Whether the name is a personal attribute's. An age is one, unless the name says that it is a thing's."""
        words = [word for word in name_words(self.name) if word not in vocabulary.ABOUT_AN_AGE]
        if "age" in words:
            at = words.index("age")
            owners = set(words[at - 1 : at] if at else words[1:])  # As in `vehicle_age`, or in `age_of_vehicle`.
            if owners and owners <= vocabulary.THINGS:
                del words[at]
        return not vocabulary.PERSONAL.isdisjoint(words)

    @property
    def is_number(self) -> bool:
        return self.numbers > _TYPE_THRESHOLD * self.filled

    @property
    def is_date(self) -> bool:
        return self.dates > _TYPE_THRESHOLD * self.filled

    @property
    def holds_dates(self) -> bool:
        """Whether the cells are dates, and not merely numbers that resemble a spreadsheet's serial numbers."""
        return self.is_date and (
            not self.is_number or bool(self.words & {"date", "day", "on", "at", "time", "timestamp"})
        )

    @property
    def date_order(self) -> DateOrder:
        """The order under which more of the cells are dates."""
        return max(self.months, key=lambda order: self.months[order].total())

    @property
    def is_boolean(self) -> bool:
        return self.booleans > _TYPE_THRESHOLD * self.filled

    @cached_property
    def time_share(self) -> float:
        """The share of the distinct values that are times of day or durations. Read it only after the last `add`.

        Bare digits such as `0830` count only under a name that suggests a time, since a flight number looks the same.
        """
        values = [value for value in self.values if not is_blank(value)]
        if self.is_number and not (self.has_codes and self.words & vocabulary.CLOCK):
            return 0.0
        times = [parse_quantity(value, "time") is not None if self.is_number else units_of(value) for value in values]
        return sum(map(bool, times)) / max(len(values), 1)

    @property
    def is_time(self) -> bool:
        """Whether the column holds times of day or durations."""
        return self.time_share > _TYPE_THRESHOLD

    @cached_property
    def is_epoch(self) -> bool:
        """Whether the values are Unix times, in seconds or a finer unit. Read it only after the last `add`.

        Long ids can lie in the same range, so the name must suggest a time, or else the values span a log's period.
        """
        numbers = lenient_numbers(pl.Series(list(self.values), dtype=pl.String))
        known = numbers.filter(numbers > 0).to_numpy()  # Zero and -1 stand for "never".
        if not (self.is_number and len(known)):
            return False
        return any(
            _EPOCH_RANGE[0] <= first <= last <= _EPOCH_RANGE[1]
            and (self.words & vocabulary.TIMESTAMP or _EPOCH_SPAN[0] <= last - first <= _EPOCH_SPAN[1])
            for first, last in ((known.min() / ticks, known.max() / ticks) for ticks in _TICKS_PER_SECOND)
        )

    @property
    def is_quantity(self) -> bool:
        """Whether the values are ordered by size: times, durations, or numbers that are not codes."""
        return self.is_time or (self.is_number and not self.has_codes)

    def add(self, cells: pl.Series) -> None:
        """Update the statistics with a batch of the column's text cells."""
        values, counts = cells.alias("value").filter(cells != "").value_counts()
        if len(self.values) <= _MAX_DISTINCT_VALUES:
            self.values.update(values.head(_MAX_DISTINCT_VALUES + 1))
        filled = ~is_missing_marker(values)
        values, counts = values.filter(filled), counts.filter(filled)

        def count(mask: pl.Series) -> int:
            return int(counts.filter(mask).sum())

        self.numbers += count(lenient_numbers(values).is_not_null())
        # Dates and booleans are parsed value by value in Python, which is too slow for a column of ids or fares.
        if self.is_date or not self.filled:
            days = {order: read_days(values, order) for order in self.months}
            self.dates += count(days["dmy"].is_not_null() | days["mdy"].is_not_null())
            for order, read in days.items():
                months = pl.DataFrame({"month": read.cast(pl.Date).dt.month(), "cells": counts}).drop_nulls()
                self.months[order].update(dict(months.group_by("month").sum().iter_rows()))
        if len(values) <= _MAX_DISTINCT_VALUES:
            self.booleans += count(pl.Series([parse_boolean(value) is not None for value in values], dtype=pl.Boolean))
        self.filled += int(counts.sum())
        self.has_codes |= is_code(values).any()
        self.max_length = max(self.max_length, *values.str.len_chars().top_k(1), 0)


@dataclass(frozen=True)
class LogProfile:
    """The profiles of a log's columns, and a sample of its rows."""

    columns: list[ColumnProfile]
    sample: RowBatch
    """The first rows, for comparing one column with another."""
    unprofiled: dict[str, str] = field(default_factory=dict)
    """Why each other column of the log cannot be used, by name."""


def profile_log(batches: Iterable[RowBatch]) -> LogProfile:
    """Profile each column over all batches, except those that no config could use."""
    batches = iter(batches)
    sample = next(batches)  # The reader refuses a source without rows.
    columns = {name: ColumnProfile(name.strip()) for name in sample.rows.columns if name.strip()}
    unprofiled: dict[str, str] = {}
    sampled = set(map(header_key, sample.rows.columns))
    for batch in chain([sample], batches):
        for name, column in list(columns.items()):
            if reason := _unusable_reason(batch, name):
                unprofiled[columns.pop(name).name] = reason
            else:
                column.add(batch.text(name))
        for position, name in enumerate(batch.rows.columns, 1):
            if not name.strip():
                unprofiled[f"column {position}"] = "has no header"
            elif header_key(name) not in sampled:
                unprofiled[name.strip()] = _NOT_IN_EVERY_FILE
    return LogProfile(list(columns.values()), sample, unprofiled)


def _unusable_reason(batch: RowBatch, column: str) -> str | None:
    """Return why a batch has no text cells for a column, or None if it has."""
    if batch.find(column) is None:
        return _NOT_IN_EVERY_FILE
    dtype = batch.cells(column).dtype
    if dtype.is_nested() or dtype == pl.Binary:
        content = "lists or records" if dtype.is_nested() else "binary data"
        return f"holds {content}; derive a number or a category from it"
    return None


def lenient_numbers(cells: pl.Series) -> pl.Series:
    """Parse numbers with a decimal point or, failing that, a decimal comma. That is accurate enough for profiling."""
    numbers = read_numbers(cells, ".")
    return numbers.fill_null(read_numbers(cells, ",")) if numbers.has_nulls() else numbers
