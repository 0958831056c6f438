"""Automatic binning of a numeric column: round cut points near its quantiles."""

import math
from collections.abc import Callable
from decimal import Decimal
from itertools import count, pairwise

import numpy as np

from coat_store.text.times import Unit
from coat_trainer.core.arrays import Floats

_QUANTILE_WINDOW = (-0.25, 0.25)  # how far a cut may move to be round, in bins; wider gives rounder, less even bins
_HOUR = 3600
_CLOCK_STEPS = (43200, 21600, 10800, 3600, 1800, 900, 300, 60, 1)  # in seconds, from half a day down


def choose_cuts(numbers: Floats, bins: int, unit: Unit | None = None) -> tuple[float, ...]:
    """Cut points that divide `numbers` into at most `bins` bins, none of them empty. NaN is ignored.

    If `bins` allows, there is a cut between every two distinct values. Otherwise the cuts are round numbers near evenly
    spaced quantiles. With a `unit`, the numbers are hours and the cuts are round on a clock, such as 08:15.
    A time of day is also cut at every hour, beyond `bins`, since demand follows the clock and not the quantiles.
    """
    known = numbers[~np.isnan(numbers)]
    if not unit:
        return _cuts(known, bins, _roundest)
    seconds = np.floor((known * _HOUR).round(3))
    cuts = _cuts(seconds, bins, _roundest_on_a_clock)
    if unit == "time":
        hourly = [_roundest_on_a_clock(*hours) for hours in pairwise(np.unique(seconds // _HOUR * _HOUR))]
        # Of two cuts with no time between them, the one on the hour is kept.
        distinct = np.unique(seconds)
        cuts = tuple(sorted({int(np.searchsorted(distinct, cut)): cut for cut in (*cuts, *hourly)}.values()))
    return tuple(cut / _HOUR for cut in cuts)


def _cuts(known: Floats, bins: int, roundest: Callable[[float, float], float]) -> tuple[float, ...]:
    distinct = np.unique(known)
    if len(distinct) <= bins:
        return tuple(roundest(low, high) for low, high in pairwise(distinct))
    windows = np.quantile(known, (np.arange(1, bins)[:, None] + _QUANTILE_WINDOW) / bins, method="lower")
    cuts: dict[int, float] = {}
    for low, high in np.searchsorted(distinct, windows).tolist():
        # Where one value fills the window, cut just above it, or just below if it is the largest.
        below = min(low, len(distinct) - 2)
        cut = roundest(distinct[below], distinct[max(high, below + 1)])
        cuts.setdefault(int(np.searchsorted(distinct, cut)), cut)
    return tuple(sorted(cuts.values()))


def _roundest_on_a_clock(above: float, at_most: float) -> float:
    """Like `_roundest`, for whole seconds and `_CLOCK_STEPS`."""
    multiples = (float(at_most // step * step) for step in _CLOCK_STEPS)
    return next(multiple for multiple in multiples if multiple > above)


def _roundest(above: float, at_most: float) -> float:
    """The roundest number in (above, at_most]: the largest multiple of the coarsest step that has one there.

    The steps are ... 100, 50, 10, 5, 1, 0.5 ...
    """
    low, high = Decimal(str(above)), Decimal(str(at_most))
    exponents = count(max(abs(low), abs(high)).adjusted() + 1, -1)
    steps = (Decimal(size).scaleb(exponent) for exponent in exponents for size in (5, 1))
    multiples = (float(math.floor(high / step) * step) for step in steps)
    return next(multiple for multiple in multiples if multiple > above)
