"""Choosing where to cut a column of numbers when its owner does not say."""

import math
from decimal import Decimal
from itertools import count, pairwise

import numpy as np

from trainer.arrays import Floats


def choose_cuts(numbers: Floats, bins: int) -> tuple[float, ...]:
    """A cut between every two values if `bins` allows; else round numbers near evenly spaced quantiles.

    Every bin holds some of the numbers.
    """
    known = numbers[~np.isnan(numbers)]
    distinct = np.unique(known)
    if len(distinct) <= bins:
        return tuple(_roundest(low, high) for low, high in pairwise(distinct))
    # A cut may stray by a quarter of a bin's share of the rows for the sake of being round.
    windows = np.quantile(known, (np.arange(1, bins)[:, None] + [-0.25, 0.25]) / bins, method="lower")
    cuts: dict[int, float] = {}
    for low, high in np.searchsorted(distinct, windows).tolist():
        # Where one value fills the window, cut just above it, or just below if it is the largest.
        below = min(low, len(distinct) - 2)
        cut = _roundest(distinct[below], distinct[max(high, below + 1)])
        cuts.setdefault(int(np.searchsorted(distinct, cut)), cut)
    return tuple(sorted(cuts.values()))


def _roundest(above: float, at_most: float) -> float:
    """The largest multiple in the range of the coarsest step that has one, from ... 100, 50, 10, 5, 1, 0.5 ..."""
    low, high = Decimal(str(above)), Decimal(str(at_most))
    exponents = count(max(abs(low), abs(high)).adjusted() + 1, -1)
    steps = (Decimal(size).scaleb(exponent) for exponent in exponents for size in (5, 1))
    multiples = (float(math.floor(high / step) * step) for step in steps)
    return next(multiple for multiple in multiples if multiple > above)
