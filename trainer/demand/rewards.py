"""What each markup is expected to earn in each cell."""

from collections.abc import Iterator
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from policy_store.evidence import RewardMethod
from trainer.arrays import Floats, Ints
from trainer.cells import Aggregation
from trainer.config.market import DemandSettings
from trainer.demand.calibration import calibrate
from trainer.demand.correction import correction
from trainer.demand.estimate import Demand
from trainer.demand.folds import FOLDS
from trainer.demand.support import SupportGuard

_TRIAL_ROWS = 30_000
_PREDICTIONS = 250_000  # Up to this many rows in all, a row is predicted by several folds' models and averaged.
_CHUNK = 20_000
_HOPELESS_ERROR = 1.0


class Rewards(NamedTuple):
    """Both are cells x markups."""

    revenue: Floats
    """Per booking of next week's mix, at today's demand, discounted where a markup strays from those offered."""
    sales: Floats
    """Among the logged bookings, on their own dates, so that it compares with the logged conversion."""


@dataclass(frozen=True)
class RewardModel:
    demand: Demand
    aggregation: Aggregation
    shares: Floats
    """Each cell's share of the bookings to come."""
    settings: DemandSettings

    @property
    def method(self) -> RewardMethod:
        """A correction needs markups that vary; where they hardly do, `auto` leaves it out."""
        if self.settings.method != "auto":
            return self.settings.method
        return "doubly_robust" if self.demand.elasticity_error < _HOPELESS_ERROR else "outcome_only"

    def final(self, threads: Executor) -> Rewards:
        """From every offer, with errors measured by the models that never saw them."""
        demand = self.demand
        factors = self._correction(np.arange(len(demand.history)), demand.fitted)
        repeats = int(np.clip(_PREDICTIONS // len(demand.history), 1, FOLDS))

        def by_model(fold: int) -> Floats:
            rows = np.flatnonzero((demand.folds.fold - fold) % FOLDS < repeats)
            return self._totals(fold, rows, factors)

        return self._rewards(sum(threads.map(by_model, range(FOLDS)), np.zeros(1)))

    def trial(self, fold: int) -> Rewards:
        """The same without one fold, whose offers can then judge the table that these rewards lead to."""
        history, model, rows = self.demand.history, self.demand.models[fold], self.demand.folds.training(fold)
        fitted = np.concatenate(
            [model.chances(history.values[part], history.markup[part, None]) for part in _chunks(rows)]
        )
        return self._rewards(self._totals(fold, rows[:_TRIAL_ROWS], self._correction(rows, fitted[:, 0])))

    def _guard(self, fold: int) -> SupportGuard:
        return SupportGuard.of(self.demand, self.demand.models[fold], self.demand.folds.training(fold))

    def _correction(self, rows: Ints, fitted: Floats) -> Floats:
        demand = self.demand
        if self.method == "outcome_only":
            return np.ones((len(self.shares), len(demand.grid)))
        caution = 3.5 if self.settings.method == "auto" else 2.0
        return correction(demand.history, rows, fitted, demand.propensity, self.aggregation, caution)

    def _totals(self, fold: int, rows: Ints, factors: Floats) -> Floats:
        """(revenue, sales, importance, count) x cells x markups."""
        history, grid, total = self.demand.history, self.demand.grid, self.aggregation.total
        model, guard = self.demand.models[fold], self._guard(fold)
        totals = np.zeros((4, *factors.shape))

        def curves(values: Floats, part: Ints) -> Floats:
            corrected = np.clip(model.chances(values, grid[None]) * factors[self.aggregation.cell[part]], 1e-9, 1)
            return calibrate(corrected, grid, history.markup[part], self.settings.elasticity)

        for part in _chunks(rows):
            then = curves(history.values[part], part)
            now = then if history.today is None else curves(history.as_of_today(part), part)
            importance = history.importance[part, None]
            guarded = guard.revenue(now, part)
            for into, values in zip(
                totals, (importance * guarded, then, importance, np.ones_like(importance)), strict=True
            ):
                into += total(values, part)
        return totals

    def _rewards(self, totals: Floats) -> Rewards:
        revenue, sales, importance, count = totals
        seen = count[:, 0] > 0
        counts = self.aggregation.sum(np.ones(len(self.demand.history)))
        # A trial's sample misses some cells. They earn nothing in it, and sell at the average rate.
        rates = np.where(seen[:, None], sales / np.maximum(count, 1), sales.sum(axis=0) / count.sum(axis=0))
        shares = self.shares * seen / self.shares[seen].sum()
        return Rewards(shares[:, None] * revenue / np.where(count > 0, importance, 1), counts[:, None] * rates)


def _chunks(rows: Ints) -> Iterator[Ints]:
    return (rows[start : start + _CHUNK] for start in range(0, len(rows), _CHUNK))
