"""Off-policy evaluation of a finished policy on one market's later offers."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from coat_store.policy.evidence import Identification, Objection, Performance, ProductPart
from coat_trainer.config.market import MarketSettings, Prices
from coat_trainer.core.arrays import Floats
from coat_trainer.core.cells import Aggregation
from coat_trainer.core.errors import TooLittleDataError
from coat_trainer.decision.findings import Findings, deciding_gain
from coat_trainer.decision.parameters import DecisionParameters
from coat_trainer.decision.verdict import decide
from coat_trainer.demand.cross_fitting import Demand, fit_demand, fold_threads
from coat_trainer.demand.grid import choose_grid
from coat_trainer.demand.outcome_model import DemandModel
from coat_trainer.demand.page import Page
from coat_trainer.demand.rewards import RewardModel
from coat_trainer.demand.training_data import FOLDS
from coat_trainer.evaluation.diagnostics import log_warnings
from coat_trainer.evaluation.doubly_robust import score_markups
from coat_trainer.evaluation.page_scores import page_performance, product_parts
from coat_trainer.evaluation.uplift import estimate_performance
from coat_trainer.identification.examination import compare_earnings, examine_log, identification
from coat_trainer.identification.page_sources import page_sources
from coat_trainer.identification.sensitivity import gain_under_bias, page_under_bias
from coat_trainer.identification.sources import Sources, choose_sources
from coat_trainer.offers.offers import Offers, has_sufficient_data, require_sufficient_data

_MIN_MARKUPS = 10  # A sparser grid is filled in from the log.


class LaterResult(NamedTuple):
    """A policy's estimated performance, and what the decision makes of the log that it rests on."""

    performance: Performance
    identification: Identification
    objections: tuple[Objection, ...]
    warnings: tuple[str, ...]
    parts: tuple[ProductPart, ...] = ()


class PricedLog(NamedTuple):
    """One product's offers, with the markups that its policy quotes. Those are None if it has no policy."""

    offers: Offers
    quoted: Floats | None
    settings: MarketSettings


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
    bias = gain_under_bias(demand, quoted, offers.markup, deciding_gain(performance, None), DecisionParameters())
    earnings = compare_earnings(log, offers, performance.gain, settings)
    findings = Findings(offers.market, settings.product, None, log=examined.result(), bias=bias, earnings=earnings)
    return _judged(findings, sources, demand, performance)


def evaluate_page(
    logs: Sequence[PricedLog], threads: int, demand_model: DemandModel | None = None, doubtful_rows: int = 0
) -> dict[str, LaterResult | TooLittleDataError]:
    """The same by product, where all the policies price a page together. Every gain is that of the page's total."""
    named, grids, own = {each.settings.product: each for each in logs}, {}, dict[str, Sources]()
    for name, (offers, quoted, settings) in named.items():
        if has_sufficient_data(offers):
            grids[name] = _grid(offers, np.empty(0) if quoted is None else quoted, settings)
            if quoted is not None:
                own[name] = choose_sources(offers, grids[name], settings.demand.half_life_weeks)
    found = page_sources({name: each.offers for name, each in named.items()}, own)
    kept = [(named[name], each) for name, each in found.items() if isinstance(each, Sources)]
    with fold_threads(threads) as executor:
        demands = [
            fit_demand(each.offers, grids[settings.product], settings.demand, executor, each.history, demand_model)
            for (_, _, settings), each in kept
        ]
    page = Page([log.settings.product for log, _ in kept], [each.offers for _, each in kept], demands)
    markups = page.spread([each.offers.markup if log.quoted is None else log.quoted[each.rows] for log, each in kept])
    performances, scores = page_performance(page, markups)
    bias, _ = page_under_bias(page, markups, page.logged, scores.gain(), DecisionParameters())
    gains, judged = (
        [*map(scores.gain, range(len(kept)))],
        [place for place, name in enumerate(page.names) if name in own],
    )
    results: dict[str, LaterResult | TooLittleDataError] = {
        name: each for name, each in found.items() if not isinstance(each, Sources)
    }
    as_logged = [
        f"The gain is that of the page's total, with {name} at its logged prices."
        for name in page.names
        if name not in own
    ]
    for place in judged:
        name, sources = page.names[place], kept[place][1]
        log = examine_log(sources.offers, demands[place], doubtful_rows)
        result = _judged(
            Findings(sources.offers.market, name, None, log=log, bias=bias),
            sources,
            demands[place],
            performances[place],
        )
        results[name] = result._replace(
            parts=product_parts(page, place, gains, judged), warnings=(*result.warnings, *as_logged)
        )
    return results


def _judged(findings: Findings, sources: Sources, demand: Demand, performance: Performance) -> LaterResult:
    findings = replace(findings, gain=deciding_gain(performance, None).deciding)
    verdict = decide(findings, DecisionParameters())
    warnings = (*verdict.warnings, *sources.warnings, *log_warnings(demand, performance))
    return LaterResult(performance, identification(sources.offers, findings), verdict.objections, warnings)


def _grid(offers: Offers, quoted: Floats, settings: MarketSettings) -> Floats:
    """The grid for evaluation: the market's usual one, plus every markup quoted."""
    markups = choose_grid(offers.markup, settings, cost=offers.cost)
    if len(markups) < _MIN_MARKUPS:
        # An offer stands for the nearest markup of the grid, which on a sparse one may be far from its own.
        markups += choose_grid(offers.markup, settings.model_copy(update={"prices": Prices()}))
    return np.union1d(np.array(markups, dtype=float), quoted)
