"""Off-policy evaluation of a finished policy on one market's later offers."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
from threadpoolctl import threadpool_limits

from coat_store.policy.evidence import Performance
from coat_trainer.config.market import MarketSettings, Prices
from coat_trainer.core.arrays import Floats
from coat_trainer.core.cells import Aggregation
from coat_trainer.demand.cross_fitting import fit_demand
from coat_trainer.demand.custom_model import DemandModel
from coat_trainer.demand.grid import choose_grid
from coat_trainer.demand.rewards import RewardModel
from coat_trainer.demand.training_data import FOLDS
from coat_trainer.evaluation import diagnostics
from coat_trainer.evaluation.doubly_robust import score_markups
from coat_trainer.evaluation.repetition import repetition_warnings
from coat_trainer.evaluation.uplift import estimate_performance
from coat_trainer.offers.offers import Offers
from coat_trainer.offers.sufficiency import require_sufficient_data

_MIN_MARKUPS = 10  # A sparser grid is filled in from the log.


def evaluate_markups(
    offers: Offers, quoted: Floats, settings: MarketSettings, threads: int, demand_model: DemandModel | None = None
) -> tuple[Performance, list[str]]:
    """The estimated performance of the markups `quoted`, one for each offer, and any warnings.

    Demand is cross-fitted on these offers alone. Raises TooLittleDataError if they are too few.
    """
    require_sufficient_data(offers)
    grid = _grid(offers, quoted, settings)
    with threadpool_limits(1), ThreadPoolExecutor(threads) as executor:
        demand = fit_demand(offers, grid, settings.demand, executor, own_model=demand_model)
        one_cell = Aggregation.of((), offers.levels[:, :0])
        model = RewardModel(demand, one_cell, np.ones(1), settings.demand)
        # Each fold evaluates the flat markup that the other folds chose.
        flats = np.array([rewards.revenue[0].argmax() for rewards in executor.map(model.without_fold, range(FOLDS))])
        scores = score_markups(demand, quoted)
        performance = estimate_performance(demand, scores, grid[flats[demand.folds.fold]])
    return performance, [
        *diagnostics.leakage_warnings(demand.data),
        *repetition_warnings(offers),
        *diagnostics.log_warnings(demand, performance),
    ]


def _grid(offers: Offers, quoted: Floats, settings: MarketSettings) -> Floats:
    """The grid for evaluation: the market's usual one, plus every markup quoted."""
    markups = choose_grid(offers.markup, settings, cost=offers.cost)
    if len(markups) < _MIN_MARKUPS:
        # An offer stands for the nearest markup of the grid, which on a sparse one may be far from its own.
        markups += choose_grid(offers.markup, settings.model_copy(update={"prices": Prices()}))
    return np.union1d(np.array(markups, dtype=float), quoted)
