"""The optimiser's rewards: the expected revenue and sales of each markup in each cell.

    revenue[c, a] = share[c] * weighted mean over offers i in c of penalised((a - cost_i) * q(x_i, a)) * m(x_i, a)

q is the outcome model's probability, after the doubly robust correction and then the elasticity bounds. m is the
expected quantity of a sale. With a cost, revenue is net of it, here and in all that is optimised: it is margin.
share[c] is the forecast of next week's booking mix.
"""

from collections.abc import Iterator
from concurrent.futures import Executor
from dataclasses import dataclass
from itertools import repeat
from typing import NamedTuple, Protocol

import numpy as np

from coat_store.policy.evidence import RewardMethod
from coat_trainer.config.market import DemandSettings
from coat_trainer.core.arrays import Floats, Ints
from coat_trainer.core.cells import Aggregation
from coat_trainer.demand.corrections import bound_elasticity, correction_factors
from coat_trainer.demand.cross_fitting import Demand
from coat_trainer.demand.extrapolation_penalty import USUAL, PenaltyRates
from coat_trainer.demand.training_data import FOLDS
from coat_trainer.offers.offers import Offers

_FOLD_POLICY_ROWS = 30_000  # A fold's policy rests on this many rows. More make it better, and slower.
_PREDICTIONS = 200_000  # Up to this many rows in all, a row is predicted by several folds' models and averaged.
_CHUNK = 10_000  # Rows predicted at once: few enough to stay in the processor's cache.
# With this error in the elasticity the log says nothing: the correction would be all noise, and the extrapolation
# penalty holds prices still.
UNINFORMATIVE_ERROR = 1.0
_AUTO_Z, _DOUBLY_ROBUST_Z = 3.5, 2.0  # The correction's threshold under each method. A higher one corrects less.
_WHOLE_LOG_WEIGHT = 0.1  # More follows recent weeks less, but a cell not seen lately still gets a sensible markup.


class Rewards(NamedTuple):
    """Expected revenue, sales and number sold, each as cells x markups."""

    revenue: Floats
    """Per booking of next week's mix, at today's demand, net of any cost, after the extrapolation penalty."""
    sales: Floats
    """Among the logged bookings, on their own dates, so that it compares with the logged conversion."""
    units: Floats
    """The number sold in those sales."""


class OtherProducts(Protocol):
    """The rest of a product's page, at the markups that it is taken to have. `rows` are among the product's offers."""

    def values(self, values: Floats, rows: Ints) -> Floats:
        """The covariates of `rows`, with the others' markups in place of those logged."""

    def effect(self, fold: int, rows: Ints) -> tuple[Floats, Floats]:
        """What they add to the earnings at each markup (rows x grid), and the factor by which they crowd out sales."""


@dataclass(frozen=True)
class RewardModel:
    """Computes rewards from fitted demand, for the whole log or with one fold left out."""

    demand: Demand
    aggregation: Aggregation
    shares: Floats
    """Each cell's share of the bookings to come."""
    settings: DemandSettings
    rates: PenaltyRates = USUAL
    own_share: float = 1.0
    """The product's share of the revenue in its rewards. Leaving a live markup costs a part of its own revenue only."""

    @property
    def method(self) -> RewardMethod:
        """The estimator in use. `auto` is doubly robust, unless markups vary too little for a correction."""
        if self.settings.method != "auto":
            return self.settings.method
        return "doubly_robust" if self.demand.overlap.elasticity_error < UNINFORMATIVE_ERROR else "outcome_only"

    def final(self, threads: Executor) -> Rewards:
        """The rewards from every offer, corrected by out-of-fold residuals."""
        demand, factors = self.demand, self.correction(None)
        # Models that depart from a network's differ too little to be worth averaging.
        repeats = 1 if demand.lenders else int(np.clip(_PREDICTIONS // len(demand.data), 1, FOLDS))
        rows = (np.flatnonzero((demand.folds.fold - fold) % FOLDS < repeats) for fold in range(FOLDS))
        return self._rewards(sum(threads.map(self._totals, range(FOLDS), rows, repeat(factors)), np.zeros(1)))

    def without_fold(self, fold: int) -> Rewards:
        """The rewards from the other folds, so that this one can evaluate the policy that they lead to."""
        rows = self.demand.folds.training(fold)[:_FOLD_POLICY_ROWS]
        return self._rewards(self._totals(fold, rows, self.correction(fold)))

    def of_page(self, fold: int | None, rows: Ints, factors: Floats, others: OtherProducts) -> Rewards:
        """The rewards of the whole page from a sample of `rows`, by one fold's models or else out of fold."""
        folds = self.demand.folds.fold[rows]
        parts = {each: rows[folds == each] for each in range(FOLDS)} if fold is None else {fold: rows}
        return self._rewards(
            sum((self._totals(each, own, factors, others) for each, own in parts.items()), np.zeros(1))
        )

    def correction(self, fold: int | None) -> Floats:
        """The doubly robust correction's factors (cells x markups).

        A fold's come from its model's residuals on the other folds. With None, all the out-of-fold residuals count.
        """
        if fold is None:
            return self._correction(np.arange(len(self.demand.data)), self.demand.fitted)
        data, model, rows = self.demand.data, self.demand.models[fold], self.demand.folds.training(fold)
        fitted = np.concatenate(
            [model.predict(data.values_of(part), data.markup[part, None]) for part in _chunks(rows)]
        )
        return self._correction(rows, fitted[:, 0])

    def _correction(self, rows: Ints, fitted: Floats) -> Floats:
        """The doubly robust correction's factors (cells x markups), or ones if the method makes no correction."""
        demand = self.demand
        if self.method == "outcome_only":
            return np.ones((len(self.shares), len(demand.grid)))
        z_threshold = _AUTO_Z if self.settings.method == "auto" else _DOUBLY_ROBUST_Z
        return correction_factors(demand.data, rows, fitted, demand.propensity, self.aggregation, z_threshold)

    def _totals(self, fold: int, rows: Ints, factors: Floats, others: OtherProducts | None = None) -> Floats:
        """Sums over `rows` by one fold's model, as (revenue, sales, units, sample weight, count) x cells x markups."""
        data, grid, total = self.demand.data, self.demand.grid, self.aggregation.total
        model, penalty = self.demand.models[fold], self.demand.penalties[fold]
        totals, corrects = np.zeros((5, *factors.shape)), (factors != 1).any()

        def curves(values: Floats, part: Ints) -> Floats:
            predicted = model.predict(others.values(values, part) if others else values, grid[None])
            if corrects:
                predicted = np.clip(predicted * factors[self.aggregation.cell[part]], 1e-9, 1)
            return bound_elasticity(predicted, grid, data.markup[part], self.settings.elasticity)

        for part in _chunks(rows):
            as_logged = curves(data.values_of(part), part)
            values_today = data.as_of_today(part)
            as_of_today = as_logged if data.today is None else curves(values_today, part)
            sample_weight = data.sample_weight[part, None]
            quantity, added = self.demand.quantity_models[fold].predict(values_today, grid[None]), None
            if others:
                earned, crowding = others.effect(fold, part)
                added, as_logged, as_of_today = earned / quantity, as_logged / crowding, as_of_today / crowding
            revenue = penalty.revenue(
                as_of_today, data.grid_margins(grid, part), self.demand.propensity.stratum[part], self.rates, added
            )
            terms = (
                sample_weight * revenue * quantity,
                as_logged,
                as_logged * quantity,
                sample_weight,
                np.ones_like(sample_weight),
            )
            for into, values in zip(totals, terms, strict=True):
                into += total(values, part)
        return totals

    def _rewards(self, totals: Floats) -> Rewards:
        """The rewards from such sums: each cell's means, scaled by its forecast share or its logged count."""
        revenue, sales, units, sample_weight, count = totals
        seen = count[:, 0] > 0
        counts = self.aggregation.sum(np.ones(len(self.demand.data)))
        # A fold's sample misses some cells. They earn nothing in it, and sell at the average rate.
        rates = (
            np.where(seen[:, None], total / np.maximum(count, 1), total.sum(axis=0) / count.sum(axis=0))
            for total in (sales, units)
        )
        shares = self.shares * seen / self.shares[seen].sum()
        revenue = shares[:, None] * revenue / np.where(count > 0, sample_weight, 1)
        return Rewards(revenue, *(counts[:, None] * rate for rate in rates))


def _chunks(rows: Ints) -> Iterator[Ints]:
    return (rows[start : start + _CHUNK] for start in range(0, len(rows), _CHUNK))


def forecast_shares(offers: Offers, aggregation: Aggregation, today: float | None, smoothing: float) -> Floats:
    """Each cell's share of bookings, by exponential smoothing of its weekly counts. Weeks end on `today`.

    An offer k weeks old has the weight (1 - smoothing)^k. Without dates, the forecast is the whole log's mix.
    """
    logged = aggregation.sum(np.ones(len(offers))) / (offers.scale * len(offers))
    if offers.day is None or today is None:
        return logged
    recent = aggregation.sum((1 - smoothing) ** np.maximum((today - offers.day) // 7, 0))
    return np.asarray((1 - _WHOLE_LOG_WEIGHT) * recent / recent.sum() + _WHOLE_LOG_WEIGHT * logged)
