"""The evidence for a proposed table, and the findings that it puts before the decision.

A log mixes the live prices with older and experimental ones, so beating the log does not mean beating the live table.
If that was trained on some of these offers, they flatter it, which errs towards keeping it.
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from coat_store.policy.evidence import Estimate, LiveComparison, PageEvidence, Performance, TableSize
from coat_store.policy.policy import CATCH_ALL_MARKET
from coat_trainer.core.arrays import Floats
from coat_trainer.decision.findings import Findings, Gain, LogFindings, deciding_gain
from coat_trainer.decision.parameters import DecisionParameters
from coat_trainer.demand.cross_fitting import Demand
from coat_trainer.evaluation.cross_fitted_policy import table_sizes
from coat_trainer.evaluation.diagnostics import grid_warnings, log_warnings
from coat_trainer.evaluation.doubly_robust import score_markups
from coat_trainer.evaluation.held_out_totals import held_out_totals
from coat_trainer.evaluation.uplift import estimate_performance, with_possible_yield
from coat_trainer.identification.examination import compare_earnings
from coat_trainer.identification.sensitivity import gain_under_bias, loss_under_bias
from coat_trainer.network.limits import MarketShare
from coat_trainer.network.national import is_harmed
from coat_trainer.offers.live_table import LiveTable
from coat_trainer.optimiser.checker import faults
from coat_trainer.optimiser.constraints import ActionsByRegion, MinCount
from coat_trainer.optimiser.problem import ProblemData
from coat_trainer.runs.summary import HeldOutTotals
from coat_trainer.training.problem import Market
from coat_trainer.training.proposal import FinalTable, Proposal


class HeldOut(NamedTuple):
    """What the folds' tables earn on the offers that they were not learned from."""

    performance: Performance
    sizes: tuple[TableSize, ...]


@dataclass(frozen=True)
class Assessment:
    """What is known of the final table."""

    performance: Performance
    live: LiveComparison | None
    held_out: HeldOut
    findings: Findings
    warnings: tuple[str, ...]
    """Those that decide nothing."""
    page: PageEvidence | None = None


def evaluate_held_out(market: Market, proposal: Proposal) -> HeldOut:
    """The doubly robust evaluation of the proposed tables, and of those with fewer rules."""
    demand, grid = proposal.model.demand, market.grid
    scores = score_markups(demand, grid[proposal.actions])
    performance = estimate_performance(demand, scores, grid[proposal.flat])
    over_flat, max_rules = None if proposal.alike else performance.over_flat, market.settings.rules.max_rules
    sizes = table_sizes(demand, proposal.policies, market.aggregation.cell, max_rules, over_flat)
    return HeldOut(performance, tuple(sizes))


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
    return Assessment(performance, live, held_out, findings, table_warnings(market, demand, table, performance))


def table_warnings(market: Market, demand: Demand, table: FinalTable, performance: Performance) -> tuple[str, ...]:
    """The warnings that decide nothing."""
    is_borrowed = (
        market.live_policy is not None and market.live_policy.market == CATCH_ALL_MARKET != market.offers.market
    )
    return (
        *(_live_table_warnings(market.live, table.problem, is_borrowed) if market.live else ()),
        *market.sources.warnings,
        *log_warnings(demand, performance),
        *grid_warnings(market.grid, table.actions),
    )


def network_totals(
    market: Market,
    proposal: Proposal,
    table: FinalTable,
    share: float,
    markets: Collection[str],
    parameters: DecisionParameters,
) -> tuple[HeldOutTotals, ...]:
    """The table's part in its network's test. It has none if it changes no live markup, or cannot be compared.

    `share` is the market's of its network's sales. The national table has a part for each of its `markets` that
    it is not expected to harm.
    """
    demand, offers, markups = proposal.model.demand, market.offers, market.grid[proposal.actions]
    live = market.to_beat.markups if market.to_beat else None
    if not market.is_comparable or (live is not None and np.array_equal(table.markups, live)):
        return ()
    loss = loss_under_bias(demand, markups, offers.markup if live is None else live, parameters)
    is_national = offers.market == CATCH_ALL_MARKET
    must_move = live is None or bool(market.quota and market.quota.most)
    markets = markets if is_national else [offers.market]
    totals = held_out_totals(demand, offers, (markups, table.markups), live, loss, share=share, markets=markets)
    return tuple(each for each in totals if not (is_national and is_harmed(each, parameters, must_move=must_move)))


def _compare_with_live(demand: Demand, live: LiveTable, final: Floats, gain: Gain) -> LiveComparison:
    """The evidence for the finished table, whose markups are `final`."""
    changed = float(np.average(final != live.markups, weights=demand.data.sample_weight))
    if not changed:
        return LiveComparison(uplift=Estimate(estimate=0, low=0, high=0), changed=changed)
    mean_markup = float(live.markups.mean())
    return LiveComparison(
        uplift=gain.relative, changed=changed, gain=gain.money, against=live.content_hash, mean_markup=mean_markup
    )


def _live_table_warnings(live: LiveTable, problem: ProblemData, is_borrowed: bool) -> Iterator[str]:
    """A warning if the config rules the live table out."""
    if not live.within_bounds:
        yield "The live table is outside the floor or ceiling, so the new one is judged against the logged prices."
    elif fault := _fault(live, problem, is_borrowed):
        yield (
            f"The live table does not obey the config ({fault}). The new one does, but is recommended only if it earns "
            "more. To replace the live one in any case, promote it with --force."
        )


def _fault(live: LiveTable, problem: ProblemData, is_borrowed: bool) -> str | None:
    """One way in which the live table breaks the config. It cannot be too far from itself."""
    if live.off_grid:
        return f"{live.off_grid[0]} has none of prices.endings"
    # The national table's rules are for all markets together, so in any one of them some may have few bookings.
    exempt = (ActionsByRegion, MarketShare, MinCount) if is_borrowed else (ActionsByRegion, MarketShare)
    others = tuple(each for each in problem.constraints if not isinstance(each, exempt))
    return next(faults(replace(problem, constraints=others), live.table), None) if live.table else None
