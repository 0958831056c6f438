"""A contextual Thompson-sampling bandit, the closed loop's peer (Chapelle and Li, 2011).

Its model is Bayesian logistic regression with a Laplace posterior. For the indicators x of a booking's levels, and the
markup z scaled to [-1, 1] over the grid:

    logit P(accept) = a . (1, z, z^2, z^3) + b . x + z c . x

Each flight draws its own coefficients, and each booking gets the markup with the most revenue under them. It sees the
features that COAT's rules may test. Unlike COAT it learns every day, and needs neither a short table nor any proof.
"""

import numpy as np
import polars as pl
from scipy.special import expit

from coat.replay.closed_loop import LoopDesign
from coat_trainer.core.arrays import Floats
from coat_trainer.simulation.bookings import FEATURES, FLIGHT
from coat_trainer.simulation.logs import make_offers
from coat_trainer.simulation.worlds import revenue

_LEVELS = [
    *(pl.col(feature.name) == value for feature in FEATURES for value in feature.values or ()),
    *((pl.col(feature.name) >= cut) - 0.5 for feature in FEATURES for cut in feature.cuts or ()),
]
_CURVE_MEAN, _CURVE_DEVIATION = (-2.0, -1.5, 0.0, 0.0), (1.5, 1.0, 0.5, 0.5)
"""The prior of a: upsells mostly go unsold, and sell less as the markup rises."""
_LEVEL_DEVIATION = 0.2
"""The prior deviation of b and c."""
_NEWTON_STEPS = 3
"""For each day. They start from the day before's mode, so few are needed."""


class ThompsonBandit:
    """The posterior over the coefficients, and the markups that it chooses."""

    def __init__(self, grid: Floats) -> None:
        self._grid, self._scaled = grid, np.interp(grid, grid[[0, -1]], [-1, 1])
        self._powers = self._scaled[:, None] ** np.arange(len(_CURVE_MEAN))
        effects = 2 * len(_LEVELS)
        self._prior_mean = np.r_[_CURVE_MEAN, np.zeros(effects)]
        self._prior_precision = np.diag(np.r_[_CURVE_DEVIATION, np.full(effects, _LEVEL_DEVIATION)] ** -2)
        self._mode, self._precision = self._prior_mean, self._prior_precision
        self._inputs, self._accepted = np.empty((0, len(self._mode))), np.empty(0)

    def explore(self, bookings: pl.DataFrame, random: np.random.Generator) -> Floats:
        """Return the best markups under one posterior draw for each flight."""
        flight = bookings.select(FLIGHT.rank("dense") - 1).to_series().to_numpy()
        draws = random.multivariate_normal(self._mode, np.linalg.inv(self._precision), flight.max() + 1)
        return self._best_markups(bookings, draws[flight])

    def exploit(self, bookings: pl.DataFrame) -> Floats:
        """Return the best markups under the posterior mode."""
        return self._best_markups(bookings, self._mode[None, :])

    def learn(self, offers: pl.DataFrame) -> None:
        """Add the offers, and refit the posterior to all so far."""
        levels, action = _indicators(offers), np.searchsorted(self._grid, offers["markup"].to_numpy())
        added = np.hstack([self._powers[action], levels, self._scaled[action, None] * levels])
        inputs = self._inputs = np.vstack([self._inputs, added])
        self._accepted = np.r_[self._accepted, offers["accepted"].to_numpy()]
        for _ in range(_NEWTON_STEPS):
            fitted = expit(inputs @ self._mode)
            gradient = inputs.T @ (self._accepted - fitted) - self._prior_precision @ (self._mode - self._prior_mean)
            weighted = inputs * np.sqrt(fitted * (1 - fitted))[:, None]
            self._precision = self._prior_precision + weighted.T @ weighted
            self._mode = self._mode + np.linalg.solve(self._precision, gradient)

    def _best_markups(self, bookings: pl.DataFrame, coefficients: Floats) -> Floats:
        levels = _indicators(bookings)
        curve, shift, slope = np.split(coefficients, [len(_CURVE_MEAN), -levels.shape[1]], axis=1)
        logits = curve @ self._powers.T + (levels * shift).sum(axis=1, keepdims=True)
        logits += (levels * slope).sum(axis=1, keepdims=True) * self._scaled
        return np.asarray(self._grid[(self._grid * expit(logits)).argmax(axis=1)])


def run_bandit(design: LoopDesign) -> tuple[ThompsonBandit, list[float]]:
    """Let a bandit price the design's bookings. Return it, and each week's true expected revenue per booking."""
    bandit, random = ThompsonBandit(np.array(design.world.grid, dtype=float)), np.random.default_rng(design.seed)
    revenues = []
    for week in range(1, design.weeks + 1):
        days = []
        for bookings in design.draw_week(week).partition_by("booked_on"):
            days.append(make_offers(design.world, bookings, bandit.explore(bookings, random), random))
            bandit.learn(days[-1])
        offers = pl.concat(days)
        revenues.append(revenue(design.world, offers, offers["markup"].to_numpy()))
    return bandit, revenues


def _indicators(bookings: pl.DataFrame) -> Floats:
    """A column for each category, and a step of -1/2 to 1/2 at each cut, so that neighbouring bins stay alike."""
    return bookings.select(each.alias(str(number)) for number, each in enumerate(_LEVELS)).cast(pl.Float64).to_numpy()
