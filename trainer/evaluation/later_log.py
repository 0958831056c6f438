"""What a finished policy would have earned on one market's later offers."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
from threadpoolctl import threadpool_limits

from policy_store.evidence import Performance
from trainer.arrays import Floats
from trainer.cells import Aggregation
from trainer.config.market import MarketSettings, Prices
from trainer.demand.estimate import fit_demand
from trainer.demand.folds import FOLDS
from trainer.demand.grid import choose_grid
from trainer.demand.rewards import RewardModel
from trainer.evaluation import cautions
from trainer.evaluation.performance import measure
from trainer.offers.offers import Offers
from trainer.offers.sufficiency import require_enough

_LEAST_MARKUPS = 10


def judge(offers: Offers, quoted: Floats, settings: MarketSettings, threads: int) -> tuple[Performance, list[str]]:
    """The performance of the markups `quoted`, one for each offer, and the reasons to doubt it."""
    require_enough(offers)
    grid = _grid(offers, quoted, settings)
    with threadpool_limits(1), ThreadPoolExecutor(threads) as executor:
        demand = fit_demand(offers, grid, settings.demand, executor)
        one_cell = Aggregation.of((), offers.levels[:, :0])
        model = RewardModel(demand, one_cell, np.ones(1), settings.demand)
        # Each fold's offers judge the flat markup that the other folds chose.
        flats = np.array(list(executor.map(lambda fold: model.trial(fold).revenue[0].argmax(), range(FOLDS))))
        performance = measure(demand, np.searchsorted(grid, quoted), flats[demand.folds.fold])
    return performance, [*cautions.leaks(demand.history), *cautions.about_the_log(demand, performance)]


def _grid(offers: Offers, quoted: Floats, settings: MarketSettings) -> Floats:
    markups = choose_grid(offers.markup, settings)
    if len(markups) < _LEAST_MARKUPS:
        # An offer stands for the nearest markup of the grid, which on a sparse one may be far from its own.
        markups += choose_grid(offers.markup, settings.model_copy(update={"prices": Prices()}))
    return np.union1d(np.array(markups, dtype=float), quoted)
