"""Bursts: one request made over and over, by a robot that never buys or a test that always does.

A popular kind of booking brings more offers and more sales. A robot that refuses brings more offers and no more sales.
So a cell of rows with the same details and markup is part of a burst if it is

    crowded   it has several times the rows of an ordinary cell;
    odd       it sells far less than like bookings do at its markup, whichever one detail they share with it;
    barren    it has no more sales than an ordinary cell.

A robot that buys is the same with the outcomes exchanged. A robot may vary its requests, so cells are also formed
without the date and one or two other columns, and by the group's id alone.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import numpy.typing as npt

from coat_trainer.core.arrays import Bools, Floats, Ints
from coat_trainer.offers.screening.counts import shortfall

_CROWDED = 3  # Times an ordinary cell's rows, beyond their noise. Less finds smaller bursts in a coarse log.
_NOISE = 4  # Standard deviations of a count.
_MIN_ROWS, _MIN_SHARE = 30, 0.005  # Of a burst. A smaller one barely moves a price.
_ODD = 0.4  # Of the rate of like bookings. More would take in segments that only two details together mark.
# Evidence, as `shortfall` gives it: to leave rows out, to doubt them, and in a sample to search the whole market.
_CERTAIN, _PROBABLE, _POSSIBLE = -np.log([1e-6, 1e-3, 0.05])
_SAMPLE_ROWS, _SAMPLE_SHARE = 4000, 0.02  # The least of each. A larger sample finds smaller bursts, and slows reading.
_BINS = 8  # Of a number, for like bookings. More are more alike, but each has fewer sales.
_MAX_LOSS = 0.1  # The share of a market's real offers that may be left out with a burst that they cannot be told from.

_Hashes = npt.NDArray[np.uint64]


@dataclass(frozen=True)
class Requests:
    """One market's rows, as far as they show what was asked for."""

    details: Sequence[Floats]
    """Each covariate. A category has any number for each of its values, and a blank number is NaN."""
    is_category: Sequence[bool]
    markup: Floats
    sold: Bools
    seen: Floats
    """The `observations` behind each row."""
    day: Ints | None
    group: Floats | None
    """A number for each id, and NaN for a blank."""

    def take(self, rows: Ints | Bools) -> Self:
        """The given rows."""
        return replace(
            self,
            details=[column[rows] for column in self.details],
            markup=self.markup[rows],
            sold=self.sold[rows],
            seen=self.seen[rows],
            day=None if self.day is None else self.day[rows],
            group=None if self.group is None else self.group[rows],
        )

    @cached_property
    def levels(self) -> list[Ints]:
        """Each row's category or bin in each detail. With no details, all rows are alike."""
        levels = [_bins(each, exact) for each, exact in zip(self.details, self.is_category, strict=True)]
        return levels or [np.zeros(len(self.markup), dtype=np.int64)]

    @cached_property
    def markup_bin(self) -> Ints:
        """Each row's bin of markups."""
        return _bins(self.markup, exact=False)


class Bursts(NamedTuple):
    """Masks of the rows in bursts."""

    certain: Bools
    doubtful: Bools
    """Crowded and odd, but they may be a real segment, or hold too many real offers to be left out."""


def sample_rows(rows: int) -> Ints:
    """The rows of a market to give to `may_hold_burst`."""
    size = min(rows, max(_SAMPLE_ROWS, int(_SAMPLE_SHARE * rows)))
    return np.sort(np.random.default_rng(0).choice(rows, size, replace=False))


def may_hold_burst(sample: Requests) -> bool:
    """Whether a market is worth searching, from a sample of its rows."""
    return any(mask.any() for key in _keys(sample) for mask in _search(sample, *key, _POSSIBLE))


def find_bursts(requests: Requests) -> Bursts:
    """The rows in bursts. The finest cells are searched first, so that the fewest real offers go with a burst."""
    certain, doubtful = np.zeros((2, len(requests.markup)), dtype=bool)
    rest = requests
    for profile, markup in _keys(requests):
        kept = ~certain
        certain[kept] = _search(rest, profile[kept], markup[kept], _CERTAIN).certain
        if certain[kept].any():
            rest = requests.take(~certain)
    for profile, markup in _keys(rest):
        doubtful[~certain] |= _search(rest, profile, markup, _PROBABLE).doubtful
    return Bursts(certain, doubtful)


def _keys(requests: Requests) -> Iterator[tuple[_Hashes, _Hashes]]:
    """Each way to form cells, finest first: a hash of the details that a cell's rows share, and one of their markup."""
    markup = _hash(requests.markup, 0)
    nothing = np.zeros_like(markup)
    columns = sorted(
        (_hash(column, salt) for salt, column in enumerate(requests.details, 3)),
        key=lambda column: -np.count_nonzero(np.diff(np.sort(column[:: 1 + len(column) // _SAMPLE_ROWS]))),
    )
    details = sum(columns, nothing)
    if requests.group is not None:
        ids = np.where(np.isnan(requests.group), -1.0 - np.arange(len(markup)), requests.group)
        yield _hash(ids, 1), nothing
    if requests.day is not None:
        yield details + _hash(requests.day.astype(float), 2), markup
    yield details, markup
    yield from ((details - column, markup) for column in columns)
    yield details, nothing
    if len(columns) > 1:
        yield details - columns[0] - columns[1], markup


def _hash(values: Floats, salt: int) -> _Hashes:
    """SplitMix64's finaliser of each value's bits. The sum of several columns' hashes identifies their combination."""
    bits = np.nan_to_num(values + 0.0, nan=-np.inf).view(np.uint64) + np.uint64(salt * 0x9E3779B97F4A7C15 % 2**64)
    for shift, multiplier in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits = (bits ^ bits >> np.uint64(shift)) * np.uint64(multiplier)
    return bits ^ bits >> np.uint64(31)


def _search(requests: Requests, profile: _Hashes, markup: _Hashes, needed: float) -> Bursts:
    """The bursts among the cells of one key, given the evidence that is `needed`."""
    certain, doubtful = np.zeros((2, len(profile)), dtype=bool)
    least = max(_MIN_ROWS, _MIN_SHARE * requests.seen.sum())
    cell = np.unique(profile + markup, return_inverse=True)[1]
    size, sales = np.bincount(cell, requests.seen), np.bincount(cell, requests.seen * requests.sold)
    if size[size > _CROWDED + _NOISE].sum() < least:
        return Bursts(certain, doubtful)
    # `exception` is the outcome that the robot does not have.
    for exception, exceptions in ((requests.sold, sales), (~requests.sold, size - sales)):
        ordinary = _ordinary_size(size, exceptions)
        crowded = size > _CROWDED * ordinary + _NOISE * np.sqrt(ordinary)
        if size[crowded & (exceptions < _ODD * size)].sum() < least:
            continue
        rates = _rates_of_like_rows(requests, exception, cell, size, crowded, exception_is_sale=exceptions is sales)
        a_row = np.empty(len(size), dtype=np.int64)
        a_row[cell] = np.arange(len(cell))
        profiles, markups = (np.unique(each[a_row], return_inverse=True)[1] for each in (profile, markup))
        crowds = _Crowds(size * crowded, exceptions * crowded, profiles, markups)
        barren = crowds.barren(ordinary, rates.highest)
        sure = crowds.odd(rates.lowest, barren, least, needed)
        # A real segment is crowded at most of its markups. One that is crowded at a few was not priced by chance.
        suspect = crowds.odd(rates.likely, barren | (crowds.at_few_markups & markup.any()), least, needed)
        lost = ordinary * sure.sum() / (size[~sure].sum() + ordinary * sure.sum())
        certain |= (sure & (lost <= _MAX_LOSS))[cell]
        doubtful |= (sure | suspect)[cell]
    return Bursts(certain, doubtful)


def _ordinary_size(size: Floats, exceptions: Floats) -> float:
    """The rows in an ordinary cell, by two measures that a robot cannot raise; the larger of them.

    One is the cell of the median exception. The other is the median of the cells that hold anything else.
    """
    order = np.argsort(size)
    of_exception = size[order[np.searchsorted(np.cumsum(exceptions[order]), exceptions.sum() / 2)]]
    others = size[size > exceptions]
    return float(max(of_exception, np.median(others) if len(others) else 0))


class _Rates(NamedTuple):
    """For each crowded cell, the rate of exceptions among the uncrowded rows that share a detail with it."""

    lowest: Floats
    """Over the details. It is 0 if one of them has no such rows."""
    likely: Floats
    """The same, with each rate shrunk towards the market's."""
    highest: Floats


def _rates_of_like_rows(
    requests: Requests, exception: Bools, cell: Ints, size: Floats, crowded: Bools, *, exception_is_sale: bool
) -> _Rates:
    """Like rows have the cell's bin of markups or the next, on the side where demand makes exceptions rarer.

    A level of a detail whose cells are mostly crowded is a popular segment, with no like rows to be odd beside.
    """
    inside, seen = crowded[cell], requests.seen
    outside = seen * ~inside
    market = (outside @ exception + 1) / (outside.sum() + 2)
    markup_bin = requests.markup_bin if exception_is_sale else _BINS - 1 - requests.markup_bin
    part_of_cell = seen * ~exception / np.maximum(np.bincount(cell, seen * ~exception), 1)[cell]
    lowest, likely, highest = np.ones(inside.sum()), np.ones(inside.sum()), np.zeros(inside.sum())
    for level in requests.levels:
        place = level * (_BINS + 1) + markup_bin
        own, places = place[inside], (level.max() + 1) * (_BINS + 1)
        totals = (np.bincount(place, each, places) for each in (outside, outside * exception))
        rows, exceptions = (total[own] + total[own + 1] for total in totals)
        is_segment = (np.bincount(level, part_of_cell * (2 * inside - 1)) > 0)[level[inside]]
        shrunk = (exceptions + 1) / (rows + 1 / market)
        lowest = np.minimum(lowest, exceptions / np.maximum(rows, 1) * ~is_segment)
        likely, highest = np.minimum(likely, shrunk * ~is_segment), np.maximum(highest, shrunk)
    means = (np.bincount(cell[inside], rate * seen[inside], len(size)) / size for rate in (lowest, likely, highest))
    return _Rates(*means)


@dataclass(frozen=True)
class _Crowds:
    """The cells of one key. Those that are not crowded have no rows here."""

    size: Floats
    exceptions: Floats
    profile: Ints
    markup: Ints

    @property
    def at_few_markups(self) -> Bools:
        """Whether the cell is the only crowded one with its details, or most of those cells are not crowded."""
        crowded = np.bincount(self.profile, self.size > 0)
        return np.asarray((crowded == 1) | (2 * crowded < np.bincount(self.profile)))[self.profile]

    def barren(self, ordinary: float, rate: Floats) -> Bools:
        """Whether the crowded cells with the cell's details have no more exceptions than ordinary cells would."""
        expected = np.bincount(self.profile, ordinary * rate) + 1
        return np.asarray(np.bincount(self.profile, self.exceptions) <= expected + _NOISE * expected**0.5)[self.profile]

    def odd(self, rate: Floats, eligible: Bools, least: float, needed: float) -> Bools:
        """The eligible cells with far fewer exceptions than `rate`, with enough evidence alone or together.

        A robot may spread its requests over cells, so those of a profile, of a markup, and all of them are pooled.
        """
        size, exceptions, expected = self.size * eligible, self.exceptions * eligible, self.size * rate * eligible
        odd = np.zeros(len(size), dtype=bool)
        for pool in (np.arange(len(size)), self.profile, self.markup, np.zeros_like(self.markup)):
            rows, found, due = (np.bincount(pool, each) for each in (size, exceptions, expected))
            evidence = shortfall(found, rows, due / np.maximum(rows, 1))
            odd |= ((rows >= least) & (found <= _ODD * due) & (evidence >= needed))[pool]
        return odd & (exceptions < expected)


def _bins(values: Floats, exact: bool) -> Ints:
    """Each value's rank among the distinct ones if `exact`, and else its bin of those ranks."""
    distinct, rank = np.unique(values, return_inverse=True)
    return rank if exact or len(distinct) <= _BINS else rank * _BINS // len(distinct)
