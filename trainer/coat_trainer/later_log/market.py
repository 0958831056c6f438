"""Off-policy evaluation of a finished policy on one market's later offers."""

from typing import NamedTuple

import numpy as np

from coat_store.policy.evidence import Identification, Objection, Performance
from coat_trainer.config.market import MarketSettings, Prices
from coat_trainer.core.arrays import Floats
from coat_trainer.core.cells import Aggregation
from coat_trainer.decision.findings import Findings, deciding_gain
from coat_trainer.decision.parameters import DecisionParameters
from coat_trainer.decision.verdict import decide
from coat_trainer.demand.cross_fitting import fit_demand, fold_threads
from coat_trainer.demand.grid import choose_grid
from coat_trainer.demand.outcome_model import DemandModel
from coat_trainer.demand.rewards import RewardModel
from coat_trainer.demand.training_data import FOLDS
from coat_trainer.evaluation.diagnostics import log_warnings
from coat_trainer.evaluation.doubly_robust import score_markups
from coat_trainer.evaluation.uplift import estimate_performance
from coat_trainer.identification.examination import compare_earnings, examine_log, identification
from coat_trainer.identification.sensitivity import gain_under_bias
from coat_trainer.identification.sources import choose_sources
from coat_trainer.offers.offers import Offers, require_sufficient_data

_MIN_MARKUPS = 10  # A sparser grid is filled in from the log.


class LaterResult(NamedTuple):
    """A policy's estimated performance, and what the decision makes of the log that it rests on."""

    performance: Performance
    identification: Identification
    objections: tuple[Objection, ...]
    warnings: tuple[str, ...]


def evaluate_markups(
    log: Offers,
    quoted: Floats,
    settings: MarketSettings,
    threads: int,
    demand_model: DemandModel | None = None,
    doubtful_rows: int = 0,
) -> LaterResult:
    """The result of the markups `quoted`, one for each offer, from the offers and checks that training would use.

    Demand is cross-fitted on this log alone. Raises TooLittleDataError if it is too short.
    """
    require_sufficient_data(log)
    grid = _grid(log, quoted, settings)
    sources = choose_sources(log, grid, settings.demand.half_life_weeks)
    offers, quoted = sources.offers, quoted[sources.rows]
    with fold_threads(threads) as executor:
        demand = fit_demand(offers, grid, settings.demand, executor, sources.history, demand_model)
        examined = executor.submit(examine_log, offers, demand, doubtful_rows)
        one_cell = Aggregation.of((), offers.levels[:, :0])
        model = RewardModel(demand, one_cell, np.ones(1), settings.demand)
        # Each fold evaluates the flat markup that the other folds chose.
        flats = np.array([rewards.revenue[0].argmax() for rewards in executor.map(model.without_fold, range(FOLDS))])
        performance = estimate_performance(demand, score_markups(demand, quoted), grid[flats[demand.folds.fold]])
    gain, parameters = deciding_gain(performance, None), DecisionParameters()
    findings = Findings(
        market=offers.market,
        product=settings.product,
        gain=gain.deciding,
        log=examined.result(),
        bias=gain_under_bias(demand, quoted, offers.markup, gain, parameters),
        earnings=compare_earnings(log, offers, performance.gain, settings),
    )
    verdict = decide(findings, parameters)
    warnings = (*verdict.warnings, *sources.warnings, *log_warnings(demand, performance))
    return LaterResult(performance, identification(offers, findings), verdict.objections, warnings)


def _grid(offers: Offers, quoted: Floats, settings: MarketSettings) -> Floats:
    """The grid for evaluation: the market's usual one, plus every markup quoted."""
    markups = choose_grid(offers.markup, settings, cost=offers.cost)
    if len(markups) < _MIN_MARKUPS:
        # An offer stands for the nearest markup of the grid, which on a sparse one may be far from its own.
        markups += choose_grid(offers.markup, settings.model_copy(update={"prices": Prices()}))
    return np.union1d(np.array(markups, dtype=float), quoted)
