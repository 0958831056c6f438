"""Choosing where to cut a number feature when the config does not say."""

import math
from decimal import Decimal
from itertools import count, pairwise

import numpy as np

from trainer.arrays import Floats

MAX_CUTS = 6


def choose_cuts(numbers: Floats) -> tuple[float, ...]:
    """Round numbers near evenly spaced quantiles, such that every bin holds some of the numbers."""
    known = numbers[~np.isnan(numbers)]
    distinct = np.unique(known)
    if len(distinct) <= MAX_CUTS + 1:
        return tuple(_roundest(low, high) for low, high in pairwise(distinct))
    cuts: dict[int, float] = {}
    for place in range(1, MAX_CUTS + 1):
        # A cut may stray by a quarter of a bin's share of the rows for the sake of being round.
        window = np.quantile(known, (place + np.array([-0.25, 0.25])) / (MAX_CUTS + 1), method="lower")
        low, high = (int(np.searchsorted(distinct, end)) for end in window)
        # Where one value fills the window, cut just above it, or just below if it is the largest.
        low = min(low, len(distinct) - 2)
        cut = _roundest(distinct[low], distinct[max(high, low + 1)])
        cuts.setdefault(int(np.searchsorted(distinct, cut)), cut)
    return tuple(sorted(cuts.values()))


def _roundest(above: float, at_most: float) -> float:
    """The largest multiple in the range of the coarsest step that has one, from ... 100, 50, 10, 5, 1, 0.5 ..."""
    low, high = Decimal(str(above)), Decimal(str(at_most))
    exponents = count(max(abs(low), abs(high)).adjusted() + 1, -1)
    steps = (Decimal(size).scaleb(exponent) for exponent in exponents for size in (5, 1))
    multiples = (float(math.floor(high / step) * step) for step in steps)
    return next(multiple for multiple in multiples if multiple > above)
