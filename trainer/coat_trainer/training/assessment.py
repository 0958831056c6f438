"""The evidence for a proposed table, and the findings that it puts before the decision.

A log mixes the live prices with older and experimental ones, so beating the log does not mean beating the live table.
If that was trained on some of these offers, they flatter it, which errs towards keeping it.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from coat_store.policy.evidence import Estimate, LiveComparison, Performance, PoolingInputs, TableSize
from coat_trainer.core.arrays import Floats
from coat_trainer.decision.findings import Findings, Gain, LogFindings, deciding_gain
from coat_trainer.decision.parameters import DecisionParameters
from coat_trainer.demand.cross_fitting import Demand, predict_out_of_fold
from coat_trainer.evaluation.cross_fitted_policy import table_sizes
from coat_trainer.evaluation.diagnostics import grid_warnings, log_warnings
from coat_trainer.evaluation.doubly_robust import PolicyScores, score_difference, score_markups
from coat_trainer.evaluation.uplift import estimate_performance, with_possible_yield
from coat_trainer.identification.examination import compare_earnings
from coat_trainer.identification.sensitivity import gain_under_bias
from coat_trainer.offers.live_table import LiveTable
from coat_trainer.optimiser.checker import faults
from coat_trainer.optimiser.constraints import ActionsByRegion
from coat_trainer.optimiser.problem import ProblemData
from coat_trainer.training.problem import Market
from coat_trainer.training.proposal import FinalTable, Proposal


class HeldOut(NamedTuple):
    """What the folds' tables earn on the offers that they were not learned from."""

    performance: Performance
    sizes: tuple[TableSize, ...]
    pooling_inputs: PoolingInputs | None


@dataclass(frozen=True)
class Assessment:
    """What is known of the final table."""

    performance: Performance
    live: LiveComparison | None
    held_out: HeldOut
    findings: Findings
    warnings: tuple[str, ...]
    """Those that decide nothing."""


def evaluate_held_out(market: Market, proposal: Proposal) -> HeldOut:
    """The doubly robust evaluation of the proposed tables, and of those with fewer rules."""
    demand, grid = proposal.model.demand, market.grid
    scores = score_markups(demand, grid[proposal.actions])
    performance = estimate_performance(demand, scores, grid[proposal.flat])
    over_flat, max_rules = None if proposal.alike else performance.over_flat, market.settings.rules.max_rules
    sizes = table_sizes(demand, proposal.policies, market.aggregation.cell, max_rules, over_flat)
    live = market.to_beat.markups if market.to_beat else None
    pooling = _pooling_inputs(demand, scores, live) if market.is_comparable else None
    return HeldOut(performance, tuple(sizes), pooling)


def assess(
    market: Market,
    proposal: Proposal,
    table: FinalTable,
    held_out: HeldOut,
    log: LogFindings,
    parameters: DecisionParameters,
) -> Assessment:
    """The held-out results as they bear on the final table, which is compared with the live one if there is one."""
    demand, offers = proposal.model.demand, market.offers
    performance = with_possible_yield(held_out.performance, demand.data, table.markups)
    live = _compare_with_live(demand, market.to_beat, table.markups, proposal.over_live) if market.to_beat else None
    gain, baseline = deciding_gain(performance, live), market.to_beat.markups if market.to_beat else offers.markup
    findings = Findings(
        market=offers.market,
        product=market.settings.product,
        gain=gain.deciding,
        comparable=market.is_comparable,
        log=log,
        bias=gain_under_bias(demand, market.grid[proposal.actions], baseline, gain, parameters),
        earnings=None if live else compare_earnings(market.log, offers, performance.gain, market.settings),
    )
    warnings = (
        *(_live_table_warnings(market.live, table.problem) if market.live else ()),
        *market.sources.warnings,
        *log_warnings(demand, performance),
        *grid_warnings(market.grid, table.actions),
    )
    return Assessment(performance, live, held_out, findings, warnings)


def _pooling_inputs(demand: Demand, scores: PolicyScores, live: Floats | None) -> PoolingInputs | None:
    """The inputs for a policy's gain over the markups `live`, or else the logged ones; None if those earn nothing."""
    baseline = _predicted_revenue(demand, demand.data.markup if live is None else live)
    if baseline <= 0:
        return None
    judged = scores.margin if live is None else score_difference(demand, scores.markups, live).difference
    predicted = _predicted_revenue(demand, scores.markups) / baseline - 1
    return PoolingInputs(predicted_uplift=predicted, bias_bound=judged.bias_bound / baseline)


def _predicted_revenue(demand: Demand, markups: Floats) -> float:
    """The weighted sum of what the out-of-fold models expect each offer to net at its entry of `markups`."""
    probability = predict_out_of_fold(demand.data, demand.folds, demand.models, markups)
    quantity = demand.expected_quantity(markups)
    return float((demand.data.sample_weight * demand.data.margins(markups) * probability * quantity).sum())


def _compare_with_live(demand: Demand, live: LiveTable, final: Floats, gain: Gain) -> LiveComparison:
    """The evidence for the finished table, whose markups are `final`."""
    changed = float(np.average(final != live.markups, weights=demand.data.sample_weight))
    if not changed:
        return LiveComparison(uplift=Estimate(estimate=0, low=0, high=0), changed=changed)
    mean_markup = float(live.markups.mean())
    return LiveComparison(
        uplift=gain.relative, changed=changed, gain=gain.money, against=live.content_hash, mean_markup=mean_markup
    )


def _live_table_warnings(live: LiveTable, problem: ProblemData) -> Iterator[str]:
    """A warning if the config rules the live table out."""
    if not live.within_bounds:
        yield "The live table is outside the floor or ceiling, so the new one is judged against the logged prices."
    elif fault := _fault(live, problem):
        yield (
            f"The live table does not obey the config ({fault}). The new one does, but is recommended only if it earns "
            "more. To replace the live one in any case, promote it with --force."
        )


def _fault(live: LiveTable, problem: ProblemData) -> str | None:
    """One way in which the live table breaks the config. It cannot be too far from itself."""
    if live.off_grid:
        return f"{live.off_grid[0]} has none of prices.endings"
    others = tuple(each for each in problem.constraints if not isinstance(each, ActionsByRegion))
    return next(faults(replace(problem, constraints=others), live.table), None) if live.table else None
