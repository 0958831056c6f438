"""A market's rows as price requests, and the ways to group like requests when looking for a robot's burst."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import numpy.typing as npt
import polars as pl

from coat_trainer.config.market import MarketSettings
from coat_trainer.core.arrays import Bools, Floats, Ints
from coat_trainer.offers.reading.batch_parser import covariate_column
from coat_trainer.offers.screening.counts import observations, sums
from coat_trainer.offers.unfolding import weights

_BINS = 8  # Of a number, for like bookings. More are more alike, but each has fewer sales.
_RUNGS = 64  # The most markups that are told apart, for like bookings.
_ROWS_FOR_FINENESS = 4000

_Hashes = npt.NDArray[np.uint64]


class Key(NamedTuple):
    """A way to form cells. A cell's rows have the same two hashes."""

    profile: _Hashes
    markup: _Hashes
    """All zero if a cell holds every markup."""
    details: Sequence[int]
    """Those that the profile holds, by their place in `Requests.details`."""
    is_exact: bool = False
    """Whether a cell's rows agree in every detail and their markup, or have one id."""


@dataclass(frozen=True)
class Requests:
    """One market's rows, as far as they show what was asked for."""

    details: Sequence[Floats]
    """Each covariate. A category has a code for each of its values, and a blank number is NaN."""
    is_category: Sequence[bool]
    markup: Floats
    sold: Bools
    seen: Floats
    """The `observations` behind each row."""
    day: Floats | None
    group: Floats | None
    """A code for each id. Each blank has its own."""

    @classmethod
    def of(cls, rows: pl.DataFrame, settings: MarketSettings) -> Self:
        """The requests of one market's parsed rows."""
        details, is_category, context = [], [], set(map(covariate_column, settings.demand.context))
        for name in detail_columns(rows, settings):
            cells = rows[name]
            if name in context and (numbers := cells.cast(pl.Float64, strict=False)).count() > len(cells) / 2:
                cells = numbers
            is_category.append(cells.dtype == pl.String)
            details.append(_codes(cells) if is_category[-1] else cells.to_numpy())
        sold, group = rows["accepted"].to_numpy(), None
        if "group" in rows:
            group = np.where(rows["group"].fill_null("") == "", -np.arange(len(rows)), _codes(rows["group"]))
        day = rows["day"].cast(pl.Float64).to_numpy() if "day" in rows else None
        return cls(details, is_category, rows["markup"].to_numpy(), sold, observations(weights(rows), sold), day, group)

    def cell_keys(self) -> Iterator[Key]:
        """The ways to form cells, finest first: by id, by everything, and without the date and one or two columns."""
        markup = _hash(self.markup, 0)
        nothing = np.zeros_like(markup)
        columns = [_hash(column, salt) for salt, column in enumerate(self.details, 3)]
        every = sorted(range(len(columns)), key=lambda index: -_fineness(columns[index]))
        profile = sum(columns, nothing)

        def without(dropped: Sequence[int], markup: _Hashes) -> Key:
            kept = [index for index in every if index not in dropped]
            return Key(profile - sum((columns[index] for index in dropped), nothing), markup, kept)

        if self.group is not None:
            yield Key(_hash(self.group, 1), nothing, (), is_exact=True)
        if self.day is not None:
            yield Key(profile + _hash(self.day, 2), markup, every, is_exact=True)
        yield Key(profile, markup, every, is_exact=True)
        yield Key(profile, nothing, every)
        yield from (without([index], markup) for index in every)
        if len(every) > 1:
            yield without(every[:2], markup)
        if len(every) > 2:
            yield without(every[:1], nothing)

    @cached_property
    def values(self) -> list[tuple[Ints, Floats]]:
        """For each detail, a code for each row's value, and the observations with each code."""
        codes = (np.unique(column, return_inverse=True)[1] for column in self.details)
        return [(each, sums(each, self.seen)) for each in codes]

    @cached_property
    def levels(self) -> list[Ints]:
        """Each row's category or bin in each detail. With no details, all rows are alike."""
        pairs = zip(self.values, self.is_category, strict=True)
        levels = [codes if is_category else _merged(codes, _BINS) for (codes, _), is_category in pairs]
        return levels or [np.zeros(len(self.markup), dtype=np.int64)]

    @cached_property
    def rung(self) -> Ints:
        """The rank of each row's markup."""
        return _merged(np.unique(self.markup, return_inverse=True)[1], _RUNGS)


def detail_columns(rows: pl.DataFrame, settings: MarketSettings) -> list[str]:
    """The parsed columns that describe a booking."""
    return [*map(covariate_column, (*settings.features, *settings.demand.context)), *({"fare"} & set(rows.columns))]


def _codes(cells: pl.Series) -> Floats:
    return cells.hash().to_numpy().astype(float)


def _hash(values: Floats, salt: int) -> _Hashes:
    """A hash of each value. The sum of several columns' hashes, each with its salt, identifies their combination."""
    return pl.Series(values).hash(salt).to_numpy()


def _fineness(column: _Hashes) -> int:
    """The number of distinct values in some rows from all over the column."""
    return int(np.count_nonzero(np.diff(np.sort(column[:: 1 + len(column) // _ROWS_FOR_FINENESS]))))


def _merged(ranks: Ints, most: int) -> Ints:
    """The ranks with neighbours merged, to leave at `most` so many."""
    distinct = int(ranks.max()) + 1
    return ranks * min(most, distinct) // distinct
