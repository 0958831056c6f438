"""How likely each booking was to be offered each markup."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xgboost

from trainer.arrays import Floats, Ints
from trainer.demand.folds import FOLDS, Folds
from trainer.demand.history import History, usual_markup
from trainer.demand.trees import SINGLE_THREADED, tree_matrix, tree_sums

LEAST_CHANCE = 0.004
"""A markup offered to fewer of a stratum's bookings than this has no support there."""
_LEAST_OFFERS = 3
_SMALLEST_STRATUM = 150
_TRAINING_ROWS = 60_000


@dataclass(frozen=True)
class Propensity:
    """Bookings that could expect like offers form a stratum, in which chances are simply counted.

    Counting assumes no shape for the scatter of prices, and gives an exact zero to what was never offered.
    """

    markup: Floats
    expected: Floats
    """The markup that each booking could expect, by models that did not see it."""
    stratum: Ints
    grid: Floats
    smoothing: float
    """The width of the paper's kernel over markups, or 0 for none."""
    logged: Floats | None

    @cached_property
    def usual(self) -> float:
        return usual_markup(self.markup)

    @property
    def variation(self) -> float:
        """How far markups vary among like bookings, as a share of the usual markup."""
        return float(np.sqrt(np.pi / 2) * np.abs(self.markup - self.expected).mean() / self.usual)

    @cached_property
    def sizes(self) -> Ints:
        return np.bincount(self.stratum)

    @cached_property
    def chance(self) -> Floats:
        """Strata x grid; 0 where the markup has no support."""
        counts = np.column_stack(
            [np.bincount(self.stratum, self._likeness(action)) for action in range(len(self.grid))]
        )
        chance = counts / self.sizes[:, None]
        return np.where((chance >= LEAST_CHANCE) & (counts >= _LEAST_OFFERS), chance, 0.0)

    @cached_property
    def weights(self) -> list[tuple[Ints, Floats]]:
        """For each markup of the grid, the offers that stand for it and their inverse propensity weights.

        Over all of a stratum's offers the weights average one, if it supports the markup.
        """
        found: list[tuple[Ints, Floats]] = []
        for action, chance in enumerate(self.chance.T):
            likeness = self._likeness(action)
            rows = np.flatnonzero((likeness > 1e-3) & (chance > 0)[self.stratum])
            weights, stratum = likeness[rows], self.stratum[rows]
            if self.logged is not None:
                weights /= np.where(np.isnan(self.logged[rows]), chance[stratum], self.logged[rows])
            found.append((rows, weights * self.sizes[stratum] / np.bincount(stratum, weights)[stratum]))
        return found

    def offered_range(self, offers: float, share: float) -> Floats:
        """Strata x (low, high): the markups offered, less so many offers (or such a share, if more) at each end."""
        starts = np.cumsum(self.sizes) - self.sizes
        trimmed = np.minimum(np.maximum(offers, share * self.sizes), 0.45 * (self.sizes - 1)).astype(int)
        return np.column_stack([self._sorted[starts + trimmed], self._sorted[starts + self.sizes - 1 - trimmed]])

    def distance_from(self, ranges: Floats) -> Floats:
        """Strata x grid: how far a markup lies outside the stratum's range, in proportion to the markups."""
        return proportional_distance(self.grid, np.clip(self.grid, ranges[:, :1], ranges[:, 1:]), self.usual)

    @cached_property
    def _sorted(self) -> Floats:
        return self.markup[np.lexsort((self.markup, self.stratum))]

    def _likeness(self, action: int) -> Floats:
        """How far each offer stands for a markup of the grid: if that is the nearest, or within 4% of the usual."""
        offset = self.markup - self.grid[action]
        if self.smoothing:
            return np.asarray(np.exp(-0.5 * np.minimum(offset / self.smoothing, 30) ** 2))
        steps = (
            np.diff(self.grid)[np.clip([action - 1, action], 0, len(self.grid) - 2)]
            if len(self.grid) > 1
            else np.zeros(2)
        )
        below, above = np.clip(steps / 2, 0.04 * self.usual, 0.15 * self.usual)
        return np.asarray(((offset >= -below) & (offset < above)).astype(float))


def proportional_distance(markups: Floats, others: Floats, usual: float) -> Floats:
    """About the logarithm of the ratio of two markups, yet finite at zero and below."""
    return np.asarray(np.abs(markups - others) / np.maximum((markups + others) / 2, usual / 4))


def fit_propensity(history: History, folds: Folds, grid: Floats, smoothing: float, logged: Floats | None) -> Propensity:
    # A few wild markups must not set the scale of the strata.
    markup = np.clip(history.markup, *np.quantile(history.markup, [0.001, 0.999]))
    expected = _cross_fitted(history, folds, markup, least_leaf=5)
    scatter = np.abs(markup - expected)
    # Bookings whose price is all but fixed must not borrow the support of those whose price was varied.
    relative = _cross_fitted(history, folds, scatter, least_leaf=50) / (scatter.mean() or 1.0)
    kind = np.searchsorted([0.3, 2.0], relative)
    step = max(0.5 * scatter.mean(), np.ptp(expected) / 50) or 1.0
    _, stratum, sizes = np.unique(
        kind * 100 + ((expected - expected.min()) // step), return_inverse=True, return_counts=True
    )
    return Propensity(history.markup, expected, _joined(sizes)[stratum], grid, smoothing, logged)


def _cross_fitted(history: History, folds: Folds, target: Floats, least_leaf: int) -> Floats:
    predicted = np.full(len(history), target.mean())
    if not history.covariates or not np.ptp(target):
        return predicted
    scaled = (target - target.mean()) / target.std()
    params = {"max_depth": 5, "eta": 0.5, "min_child_weight": least_leaf, "gamma": 1, **SINGLE_THREADED}
    for fold in range(FOLDS):
        rows, held_out = folds.training(fold)[:_TRAINING_ROWS], folds.held_out(fold)
        checking, training = (
            tree_matrix(history.covariates, history.values[part], label=scaled[part], base_margin=np.zeros(len(part)))
            for part in np.split(rows, [len(rows) // 5])
        )
        booster = xgboost.train(
            params, training, 40, evals=[(checking, "aside")], early_stopping_rounds=3, verbose_eval=False
        )
        booster = booster[: booster.best_iteration + 1]
        predicted[held_out] += target.std() * tree_sums(booster, history.values[held_out], np.zeros(len(held_out)))
    return predicted


def _joined(sizes: Ints) -> Ints:
    """New numbers for strata in a row, such that neighbours are joined until each is large enough."""
    numbers, current, held, left = np.zeros(len(sizes), dtype=np.intp), 0, 0, sizes.sum()
    for index, size in enumerate(sizes):
        if held >= _SMALLEST_STRATUM and left >= _SMALLEST_STRATUM:
            current, held = current + 1, 0
        numbers[index], held, left = current, held + size, left - size
    return numbers
