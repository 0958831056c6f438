"""Counting parsed rows that may be weighted, and judging whether a count is chance."""

from typing import NamedTuple, Self

import numpy as np
import numpy.typing as npt
import polars as pl

from coat_trainer.core.arrays import Bools, Floats, Ints
from coat_trainer.offers.unfolding import weights

ONE_OUTCOME = 0.98
"""Rows have one outcome if this share of them agree. Less would take in deep discounts."""
_TOKEN = 0.1  # Of the middle price that was paid.
# A weight that this share of an outcome's rows have, and this many, is the rate at which they were sampled.
_SAMPLED_SHARE, _SAMPLED_ROWS = 0.1, 10
_NEVER = 1e-9  # Stands for a rate of zero in a logarithm.


def observations(weight: Floats, sold: Bools) -> Floats:
    """The number of offers that were seen to make each row.

    A count of 10 is ten observations, but a refusal that was sampled from ten is one, and is only that much evidence.
    """
    seen = np.ones(len(weight))
    for outcome in (sold, ~sold):
        if ((own := weight[outcome]) % 1 == 0).all() and (own > 1).any():
            values, rows = np.unique(own, return_counts=True)
            common = values[rows >= max(_SAMPLED_SHARE * len(own), _SAMPLED_ROWS)]
            seen[outcome] = np.maximum(own / (common[0] if len(common) else 1), 1)
    return seen


def sums(codes: Ints, figures: Floats) -> Floats:
    """The sum of the figures with each code."""
    return np.asarray(np.bincount(codes, figures), dtype=float)


def shortfall(count: npt.ArrayLike, trials: npt.ArrayLike, rate: npt.ArrayLike) -> Floats:
    """The evidence that `count` successes are too few for `rate`, as -log of the Chernoff bound on their chance:

        P(X <= count) <= exp(-trials * KL(count / trials || rate))

    It is exact for a count of zero, and is 0 for a count that is not below its expectation.
    """
    expected = np.clip(rate, _NEVER, 1 - _NEVER)
    share = np.clip(np.divide(count, np.maximum(trials, _NEVER)), _NEVER, expected)
    divergence = share * np.log(share / expected) + (1 - share) * np.log((1 - share) / (1 - expected))
    return np.asarray(np.multiply(trials, divergence))


class Ladder(NamedTuple):
    """The distinct amounts of a column in rising order, and the offers at each."""

    amount: Floats
    offers: Floats
    sales: Floats
    seen: Floats
    """The `observations` behind `offers`."""
    seen_sales: Floats

    @classmethod
    def of(cls, amounts: Floats, rows: pl.DataFrame) -> Self:
        """The ladder of `amounts`, which has an entry for each of the `rows`."""
        distinct, rung = np.unique(amounts, return_inverse=True)
        weight, sold = weights(rows), rows["accepted"].to_numpy()
        seen = observations(weight, sold)
        return cls(distinct, *(sums(rung, each) for each in (weight, weight * sold, seen, seen * sold)))

    def take(self, index: Bools | slice) -> "Ladder":
        """The rungs that `index` selects."""
        return Ladder(*(column[index] for column in self))

    def head(self, share: float) -> "Ladder":
        """The fewest lowest rungs that hold `share` of the offers."""
        return self.take(np.cumsum(self.offers) - self.offers < share * self.offers.sum())

    @property
    def rate(self) -> float:
        """The share of the offers that sold."""
        return float(self.sales.sum() / self.offers.sum())

    @property
    def seen_rate(self) -> float:
        """The share of the observations that sold."""
        return float(self.seen_sales.sum() / self.seen.sum())

    @property
    def has_one_outcome(self) -> bool:
        """Whether nearly all the offers sold, or nearly none."""
        return max(self.rate, 1 - self.rate) >= ONE_OUTCOME

    @property
    def middle(self) -> float:
        """The middle one of the amounts above zero that sold, or infinity. No amount can move it by being frequent."""
        paid = self.amount[(self.sales > 0) & (self.amount > 0)]
        return float(paid[len(paid) // 2]) if len(paid) else np.inf

    @property
    def token(self) -> float:
        """The largest amount that is next to nothing beside the prices."""
        return _TOKEN * self.middle
