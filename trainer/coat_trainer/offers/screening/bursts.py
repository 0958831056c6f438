"""Bursts: one request made over and over, by a robot that never buys or a test that always does.

A popular kind of booking brings more offers and more sales. A robot that refuses brings more offers and no more sales.
So a cell of rows with the same details and markup is part of a burst if it is

    crowded   it has several times the rows of an ordinary cell;
    barren    it has no more sales than an ordinary cell;
    odd       it sells far less than like bookings do, at its markup or at dearer ones.

A robot that buys is the same with the outcomes exchanged, so the outcome that a robot lacks is called the exception.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from coat_trainer.core.arrays import Bools, Floats, Ints
from coat_trainer.offers.screening.counts import shortfall
from coat_trainer.offers.screening.requests import Key, Requests

_CROWDED = 2  # Times an ordinary cell's rows, beyond their noise.
_NOISE = 4  # Standard deviations of a count.
_MIN_ROWS, _MIN_SHARE = 30, 0.005  # Of a burst. A smaller one barely moves a price.
# A barren cell of identical rows that is this many times an ordinary one, and this share of its market, is in doubt
# even if the market sells too little to show it odd.
_GLARING, _GLARING_SHARE = 20, 0.05
# The most that an odd cell sells, as a share of like bookings' rate, if it is barren and if it is not. More would take
# in segments that only two details together mark.
_ODD, _ODD_WITH_EXCEPTIONS = 0.4, 0.25
_WINDOW = 0.2  # The share of the market's markups, from a cell's own, at which bookings are like it.
_MAX_LOSS = 0.1  # The share of a market's real offers that may go with a burst, for the rest to stand for them all.
# Evidence, as `shortfall` gives it: to be certain, to doubt, and in a sample to search the whole market.
_CERTAIN, _PROBABLE, _POSSIBLE = -np.log([1e-6, 1e-3, 0.05])
_SAMPLE_ROWS, _SAMPLE_SHARE = 4000, 0.02  # The least of each. A larger sample finds smaller bursts, and slows reading.


class Bursts(NamedTuple):
    """Masks of the rows in bursts."""

    certain: Bools
    doubtful: Bools
    """They may be a real segment, or hold too many real offers for the rest to stand for the market."""


def sample_rows(rows: int) -> Ints:
    """The rows of a market to give to `may_hold_burst`."""
    size = min(rows, max(_SAMPLE_ROWS, int(_SAMPLE_SHARE * rows)))
    return np.sort(np.random.default_rng(0).choice(rows, size, replace=False))


def may_hold_burst(sample: Requests) -> bool:
    """Whether a market is worth searching, from a sample of its rows."""
    none = np.zeros(len(sample.markup), dtype=bool)
    return any(_search(sample, key, none, _POSSIBLE).doubtful.any() for key in sample.cell_keys())


def find_bursts(requests: Requests) -> Bursts:
    """The rows in bursts. The finest cells are searched first, so that the fewest real offers go with a burst."""
    certain, doubtful = np.zeros((2, len(requests.markup)), dtype=bool)
    for key in requests.cell_keys():
        found = _search(requests, key, certain, _PROBABLE)
        certain, doubtful = certain | found.certain, doubtful | found.doubtful
    return Bursts(certain, doubtful & ~certain)


def _search(requests: Requests, key: Key, known: Bools, needed: float) -> Bursts:
    """The bursts among the cells of one key, beyond the rows `known` to be in one. Certain ones are doubtful too."""
    certain, doubtful = np.zeros((2, len(known)), dtype=bool)
    cell, seen = np.unique(key.profile + key.markup, return_inverse=True)[1], requests.seen
    size, least = np.bincount(cell, seen), max(_MIN_ROWS, _MIN_SHARE * seen.sum())
    if size[size > _CROWDED + _NOISE].sum() < least:
        return Bursts(certain, doubtful)
    for buys in (False, True):
        exception = requests.sold ^ buys
        exceptions = np.bincount(cell, seen * exception)
        ordinary = _ordinary_size(size, exceptions)
        crowded = size > _CROWDED * ordinary + _NOISE * ordinary**0.5
        if size[crowded & (exceptions < _ODD * size)].sum() < least:
            continue
        # Towards higher rungs, demand makes exceptions rarer.
        rung = requests.rung.max() - requests.rung if buys else requests.rung
        cells = _Cells.of(key, cell, rung, size, exceptions, crowded)
        like = _like_rows(requests, cell, cells, exception, rung, known)
        rate, barren = np.maximum(like.lowest, cells.rate_further_on()), cells.barren(ordinary, like.highest)
        sure = cells.odd(_ODD, rate, barren, least, _CERTAIN)
        rate = np.maximum(rate, like.shrunk)
        suspect = cells.odd(_ODD, rate, barren, least, needed)
        if key.markup.any():  # A real segment is crowded at most of its markups.
            suspect |= cells.odd(_ODD_WITH_EXCEPTIONS, rate, cells.crowded_at_few_markups(), least, needed)
        if key.is_exact:
            glaring = size >= max(_GLARING * ordinary, _GLARING_SHARE * seen.sum(), least)
            suspect |= glaring & barren & (exceptions <= ordinary)
        # A cell that holds a known burst goes only if what is left of it looks like more of the same.
        left = np.bincount(cell, seen * ~known)
        is_new = left == size
        is_more = is_new | ((left > ordinary + _NOISE * ordinary**0.5) & (exceptions <= _ODD * rate * left))
        sure &= is_more
        lost = ordinary * sure.sum() / (left[~sure].sum() + ordinary * sure.sum())
        certain |= (sure & (lost <= _MAX_LOSS))[cell]
        doubtful |= (sure | suspect & is_more & (is_new | (left >= least)))[cell]
    return Bursts(certain, doubtful)


def _ordinary_size(size: Floats, exceptions: Floats) -> float:
    """The rows in an ordinary cell, by two measures that a robot cannot raise; the larger of them.

    One is the cell of the median exception. The other is the median of the cells that hold anything else.
    """
    order = np.argsort(size)
    of_exception = size[order[np.searchsorted(np.cumsum(exceptions[order]), exceptions.sum() / 2)]]
    others = size[size > exceptions]
    return float(max(of_exception, np.median(others) if len(others) else 0))


@dataclass(frozen=True)
class _Cells:
    """The cells of one key. Every array has an entry for each."""

    size: Floats
    exceptions: Floats
    crowded: Bools
    profile: Ints
    markup: Ints
    rung: Ints

    @classmethod
    def of(cls, key: Key, cell: Ints, rung: Ints, size: Floats, exceptions: Floats, crowded: Bools) -> "_Cells":
        """The cells, given each row's `cell` and `rung`."""
        a_row = np.empty(len(size), dtype=np.int64)
        a_row[cell] = np.arange(len(cell))
        profile, markup = (np.unique(each[a_row], return_inverse=True)[1] for each in (key.profile, key.markup))
        return cls(size, exceptions, crowded, profile, markup, rung[a_row])

    def crowded_at_few_markups(self) -> Bools:
        """The crowded cells that are the only such of their profile, or fewer than half of its cells."""
        crowded = np.bincount(self.profile, self.crowded)
        return self.crowded & ((crowded == 1) | (2 * crowded < np.bincount(self.profile)))[self.profile]

    def barren(self, ordinary: float, rate: Floats) -> Bools:
        """The crowded cells that, with the others of their profile, have no more exceptions than ordinary ones."""
        expected = np.bincount(self.profile, ordinary * rate) + 1
        found = np.bincount(self.profile, self.exceptions * self.crowded)
        return self.crowded & (found <= expected + _NOISE * expected**0.5)[self.profile]

    def rate_further_on(self) -> Floats:
        """The rate of exceptions in the profile's uncrowded cells at higher rungs, with one taken off for luck."""
        order, rungs = np.lexsort((self.rung, self.profile)), self.rung.max() + 1
        place = self.profile * rungs + self.rung
        start, end = (np.searchsorted(place[order], each) for each in (place + 1, (self.profile + 1) * rungs))
        totals = (np.append(0, (each * ~self.crowded)[order].cumsum()) for each in (self.size, self.exceptions))
        rows, exceptions = (total[end] - total[start] for total in totals)
        return np.asarray(np.maximum(exceptions - 1, 0) / np.maximum(rows, 1))

    def odd(self, ratio: float, rate: Floats, eligible: Bools, least: float, needed: float) -> Bools:
        """The eligible cells with at most `ratio` of the exceptions that `rate` gives, alone or pooled.

        A robot may spread its requests over cells, so those of a profile, of a markup, and all of them are pooled in
        turn. Cells that are found leave the later pools, or their evidence would convict others.
        """
        odd = np.zeros(len(self.size), dtype=bool)
        for pool in (self.profile, np.arange(len(odd)), self.markup, np.zeros_like(self.markup)):
            pooled = eligible & ~odd
            rows, found, due = (
                np.bincount(pool, each * pooled) for each in (self.size, self.exceptions, self.size * rate)
            )
            evidence = shortfall(found, rows, due / np.maximum(rows, 1))
            odd |= pooled & ((rows >= least) & (found <= ratio * due) & (evidence >= needed))[pool]
        return odd & (self.exceptions < self.size * rate)


class _Rates(NamedTuple):
    """For each crowded cell, the rates of exceptions among uncrowded rows that share one of its details."""

    lowest: Floats
    """Over the details. It is 0 if one of them has no such rows."""
    shrunk: Floats
    """The lowest, once each rate is shrunk towards that of all bookings at those markups."""
    highest: Floats


def _like_rows(requests: Requests, cell: Ints, cells: _Cells, exception: Bools, rung: Ints, known: Bools) -> _Rates:
    """Like rows are at the cell's rung or a little higher.

    A level of a detail whose cells are mostly crowded is a popular segment, with no like rows to be odd beside.
    """
    inside, seen, rungs = cells.crowded[cell], requests.seen, rung.max() + 1
    outside = seen * ~inside * ~known
    start, end = rung[inside], np.minimum(rung[inside] + max(2, int(_WINDOW * rungs)), rungs)

    def totals(level: Ints) -> list[Floats]:
        """The like rows of each row in a crowded cell, and their exceptions."""
        place, own, levels = level * (rungs + 1) + rung + 1, level[inside] * (rungs + 1), level.max() + 1
        sums = (np.bincount(place, each, levels * (rungs + 1)).cumsum() for each in (outside, outside * exception))
        return [each[own + end] - each[own + start] for each in sums]

    rows, exceptions = totals(np.zeros_like(rung))
    overall = exceptions / np.maximum(rows, 1)
    part_of_cell = seen * ~exception / np.maximum(cells.size - cells.exceptions, 1)[cell]
    lowest, shrunk, highest = np.ones(len(start)), np.ones(len(start)), np.zeros(len(start))
    for level in requests.levels:
        rows, exceptions = totals(level)
        is_segment = (np.bincount(level, part_of_cell * (2 * inside - 1)) > 0)[level[inside]]
        with_prior = (exceptions + 1) * overall / (rows * overall + 1)  # The prior is worth one exception.
        lowest = np.minimum(lowest, exceptions / np.maximum(rows, 1) * ~is_segment)
        shrunk, highest = np.minimum(shrunk, with_prior * ~is_segment), np.maximum(highest, with_prior)
    rates = (lowest, shrunk, highest)
    return _Rates(*(np.bincount(cell[inside], each * seen[inside], len(cells.size)) / cells.size for each in rates))
