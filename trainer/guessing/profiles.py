"""What each column of a log holds, from one pass over all of it."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field

import polars as pl

from trainer.offers.dates import read_days
from trainer.offers.numbers import is_blank_mark, is_code, read_numbers
from trainer.offers.parsing import read_answer
from trainer.tables.batch import Batch, header_key

# Beyond this many, a column's distinct values are no longer collected.
_MOST_VALUES = 2000
_NEARLY_ALL = 0.95


@dataclass
class Profile:
    name: str
    filled: int = 0
    """Cells that are neither blank nor a mark such as N/A."""
    numbers: int = 0
    dates: int = 0
    answers: int = 0
    has_codes: bool = False
    longest: int = 0
    values: set[str] = field(default_factory=set)

    @property
    def words(self) -> set[str]:
        """Of the name: `daysToGo` and `Days to go` have the same."""
        return set(re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", self.name).casefold()))

    @property
    def is_number(self) -> bool:
        return self.numbers > _NEARLY_ALL * self.filled

    @property
    def is_date(self) -> bool:
        return self.dates > _NEARLY_ALL * self.filled

    @property
    def is_answer(self) -> bool:
        return self.answers > _NEARLY_ALL * self.filled

    def add(self, cells: pl.Series) -> None:
        values, counts = cells.alias("value").filter(cells != "").value_counts()
        if len(self.values) <= _MOST_VALUES:
            self.values.update(values.head(_MOST_VALUES + 1))
        filled = ~is_blank_mark(values)
        values, counts = values.filter(filled), counts.filter(filled)

        def count(which: pl.Series) -> int:
            return int(counts.filter(which).sum())

        self.numbers += count(any_numbers(values).is_not_null())
        # These two ask Python about each value, which is too slow for a column of ids or fares.
        if self.is_date or not self.filled:
            self.dates += count(read_days(values, "dmy").fill_null(read_days(values, "mdy")).is_not_null())
        if len(values) <= _MOST_VALUES:
            self.answers += count(pl.Series([read_answer(value) is not None for value in values], dtype=pl.Boolean))
        self.filled += int(counts.sum())
        self.has_codes |= is_code(values).any()
        self.longest = max(self.longest, *values.str.len_chars().top_k(1), 0)


@dataclass(frozen=True)
class Survey:
    profiles: list[Profile]
    sample: Batch
    """The first rows, for comparing one column with another."""


def survey_log(batches: Iterable[Batch]) -> Survey:
    profiles: dict[str, Profile] = {}
    sample = None
    for batch in batches:
        sample = sample or batch
        for name, dtype in batch.rows.schema.items():
            if name.strip() and not (dtype.is_nested() or dtype in (pl.Binary, pl.Duration)):
                profiles.setdefault(header_key(name), Profile(name.strip())).add(batch.text(name))
    assert sample is not None  # The reader refuses a source without rows.
    return Survey([profile for profile in profiles.values() if sample.find(profile.name)], sample)


def any_numbers(cells: pl.Series) -> pl.Series:
    """Under either decimal mark, which is near enough for a guess."""
    numbers = read_numbers(cells, ".")
    return numbers.fill_null(read_numbers(cells, ",")) if numbers.has_nulls() else numbers
