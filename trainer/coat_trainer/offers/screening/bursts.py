"""Bursts: one request made over and over, by a robot that never buys or a test that always does.

A popular kind of booking brings more offers and more sales. A robot that refuses brings more offers and no more sales.
So a cell of rows with the same details and markup is part of a burst if it is

    crowded   it has several times the rows of an ordinary cell;
    barren    it has no more sales than an ordinary cell;
    odd       it sells far less than the same bookings do at dearer markups, which demand never does; or it sells far
              less than like bookings do, and is swollen beyond what the popularity of its details explains.

A robot that buys is the same with the outcomes exchanged.
"""

from typing import NamedTuple

import numpy as np
import polars as pl

from coat_trainer.config.market import MarketSettings
from coat_trainer.core.arrays import Bools, Floats, Ints
from coat_trainer.offers.screening.cells import Cells, exceeds, ordinary_size
from coat_trainer.offers.screening.counts import shortfall, sums
from coat_trainer.offers.screening.requests import Key, Requests

_MIN_ROWS, _MIN_SHARE = 30, 0.005  # Of a burst. A smaller one barely moves a price.
# A barren cell of identical rows that is this many times an ordinary one, and this share of its market, is in doubt
# even if the market sells too little to show it odd.
_GLARING, _GLARING_SHARE = 20, 0.05
# The most that an odd cell sells, as a share of like bookings' odds, if it is barren and if it is not. More would take
# in segments that only two details together mark.
_ODD, _ODD_WITH_EXCEPTIONS = 0.4, 0.25
_MIN_EXCEPTIONS = 5  # For a crowded cell to be plainly a real segment.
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


def may_hold_burst(rows: pl.DataFrame, settings: MarketSettings) -> bool:
    """Whether a market is worth searching, from a sample of its rows."""
    if "weight" not in rows:  # With weights, a whole burst may be one row.
        size = min(len(rows), max(_SAMPLE_ROWS, int(_SAMPLE_SHARE * len(rows))))
        rows = rows[np.sort(np.random.default_rng(0).choice(len(rows), size, replace=False))]
    sample = Requests.of(rows, settings)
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
    size, least = sums(cell, seen), max(_MIN_ROWS, _MIN_SHARE * seen.sum())
    if size[exceeds(size, 1)].sum() < least:
        return Bursts(certain, doubtful)
    for buys in (False, True):
        exception = requests.sold ^ buys
        exceptions = sums(cell, seen * exception)
        ordinary = ordinary_size(size, exceptions)
        crowded = exceeds(size, ordinary)
        if size[crowded].sum() < least or not (key.is_exact or _falls_short(requests, cell, crowded, exception)):
            continue
        # Towards higher rungs, demand makes exceptions rarer.
        rung = requests.rung.max() - requests.rung if buys else requests.rung
        cells = Cells.of(key, cell, rung, size, exceptions, crowded)
        like = _like_rows(requests, cell, cells, exception, rung, known)
        barren = cells.barren(ordinary, like.highest)
        is_real = crowded & (exceptions > _ODD * like.lowest * size) & (exceptions >= _MIN_EXCEPTIONS)
        swollen = cells.swollen(np.maximum(cells.expected_size(requests, key), ordinary), is_real)
        sure = cells.odd(_ODD, like.lowest, swollen & barren, least, _CERTAIN)
        suspect = cells.odd(_ODD, np.maximum(like.lowest, like.shrunk), swollen & barren, least, needed)
        if key.markup.any():  # A real segment is crowded at most of its markups.
            eligible = swollen & cells.at_few_markups()
            suspect |= cells.odd(_ODD_WITH_EXCEPTIONS, like.shrunk, eligible, least, 2 * needed)
        if key.is_exact:
            sure |= cells.against_demand(_ODD, barren, least, _CERTAIN)
            suspect |= cells.against_demand(_ODD, barren, least, max(needed, _PROBABLE))
            glaring = size >= max(_GLARING * ordinary, _GLARING_SHARE * seen.sum(), least)
            suspect |= glaring & swollen & barren & (exceptions <= ordinary)
        # A cell that holds a known burst goes only if what is left of it looks like more of the same.
        left = sums(cell, seen * ~known)
        is_new = left == size
        is_more = is_new | (exceeds(left, ordinary / 2) & (exceptions <= _ODD * like.shrunk * left))
        sure &= is_more
        lost = ordinary * sure.sum() / (left[~sure].sum() + ordinary * sure.sum())
        certain |= (sure & (lost <= _MAX_LOSS))[cell]
        doubtful |= (sure | suspect & is_more & (is_new | (left >= least)))[cell]
    return Bursts(certain, doubtful)


def _falls_short(requests: Requests, cell: Ints, crowded: Bools, exception: Bools) -> bool:
    """Whether the crowded cells may be odd beside all bookings at their markups. It spares most logs the search."""
    seen, outside = requests.seen, requests.seen * ~crowded[cell]
    rate = (sums(requests.rung, outside * exception) + 1) / (sums(requests.rung, outside) + 1)
    size, found, due = (sums(cell, seen * each)[crowded] for each in (1, exception, rate[requests.rung]))
    return bool(shortfall(found, size, due / size).clip(1).sum() - len(size) >= _POSSIBLE)


class _Rates(NamedTuple):
    """For each crowded cell, the rates of exceptions among uncrowded rows that share one of its details."""

    lowest: Floats
    """Over the details. It is 0 if one of them has no such rows."""
    shrunk: Floats
    """The lowest, once each rate is shrunk towards that of all bookings at those markups."""
    highest: Floats


def _like_rows(requests: Requests, cell: Ints, cells: Cells, exception: Bools, rung: Ints, known: Bools) -> _Rates:
    """Like rows are at the cell's rung or a little higher.

    A level of a detail whose cells are mostly crowded is a popular segment, with no like rows to be odd beside.
    """
    inside, seen, rungs = cells.crowded[cell], requests.seen, rung.max() + 1
    outside = seen * ~inside * ~known
    start, end = rung[inside], np.minimum(rung[inside] + max(2, int(_WINDOW * rungs)), rungs)

    def totals(level: Ints) -> list[Floats]:
        """The like rows of each row in a crowded cell, and their exceptions."""
        place, own, levels = level * (rungs + 1) + rung + 1, level[inside] * (rungs + 1), level.max() + 1
        running = (np.bincount(place, each, levels * (rungs + 1)).cumsum() for each in (outside, outside * exception))
        return [each[own + end] - each[own + start] for each in running]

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
