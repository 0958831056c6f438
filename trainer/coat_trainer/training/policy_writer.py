"""Writing a trained table, its evidence and its verdict as a policy document."""

from collections.abc import Sequence
from decimal import Decimal
from functools import partial

import numpy as np

from coat_store.policy.evidence import (
    DemandCurve,
    Estimation,
    Evidence,
    GroupReview,
    Provenance,
    RuleEvidence,
)
from coat_store.policy.policy import Policy, Rule
from coat_store.text.money import currency_decimals
from coat_trainer.core.arrays import Bools, Floats, Ints, nearest
from coat_trainer.decision.verdict import Verdict
from coat_trainer.demand.rewards import RewardModel
from coat_trainer.evaluation.diagnostics import cost_warnings
from coat_trainer.identification.examination import identification
from coat_trainer.offers.offers import Offers, exceeds_markup, last_day
from coat_trainer.optimiser.checker import TableChecker
from coat_trainer.training.assessment import Assessment
from coat_trainer.training.problem import Market
from coat_trainer.training.proposal import FinalTable, Proposal


def write_policy(
    market: Market,
    proposal: Proposal,
    table: FinalTable,
    assessment: Assessment,
    verdict: Verdict,
    fairness: tuple[GroupReview, ...],
    provenance: Provenance,
) -> Policy:
    """The policy document of one market's training."""
    settings, solution, performance, live = market.settings, table.solution, assessment.performance, assessment.live
    reprices = live is not None and live.changed > 0
    checker, is_live = TableChecker(table.problem.cells, solution.table), live is not None and not reprices
    document = partial(
        Policy,
        product=settings.product,
        market=market.offers.market,
        currency=settings.currency,
        decimals=currency_decimals(settings.currency),
        features=market.offers.features,
        derived=settings.derivations(),
        context=settings.demand.context,
        rules=_rules(market, table, market.live.markups if market.live and reprices else None),
        default_markup=market.guardrails.default_markup(market.markups, table.rewards.revenue, checker, is_live),
        unseen=settings.rules.unseen,
        provenance=provenance,
    )
    policy, move_limit = document(), settings.prices.move_limit
    evidence = Evidence(
        rows=market.log.logged(len(market.log)),
        measure=performance.measure,
        objective=solution.objective,
        bound=solution.bound,
        gap=solution.gap,
        timed_out=solution.timed_out,
        constraints=solution.constraints,
        uplift=performance.uplift,
        performance=performance,
        live=live,
        estimation=_estimation(proposal.model, market.markups, market.offers.day),
        identification=identification(market.offers, assessment.findings),
        recommendation=verdict.recommendation,
        objections=verdict.objections,
        sizes=assessment.held_out.sizes,
        page=assessment.page,
        priced_alike=proposal.alike,
        fairness=fairness,
        warnings=(
            *verdict.warnings,
            *assessment.warnings,
            *cost_warnings(policy.rules, float(policy.default_markup), performance.mean_cost),
            *market.guardrails.warnings,
            *(move_limit.warnings(market.live_policy, policy) if move_limit and market.live_policy else ()),
        ),
    )
    return document(evidence=evidence)


def _rules(market: Market, table: FinalTable, live: Floats | None) -> tuple[Rule, ...]:
    """The optimiser's table as policy rules, each with its evidence. `live` is each offer's markup that it replaces."""
    offers, rewards, cells = market.offers, table.rewards, table.problem.cells
    rules = []
    for box, action in table.solution.table:
        inside = cells.inside(box)
        sales, units = rewards.sales[inside].sum(axis=0), rewards.units[inside].sum(axis=0)
        evidence = rule_evidence(offers, inside[market.aggregation.cell], market.grid, action, sales, units, live)
        rules.append(market.rule(box, action, evidence))
    return tuple(rules)


def rule_evidence(
    offers: Offers, rows: Bools, grid: Floats, action: int, sales: Floats, units: Floats, live: Floats | None = None
) -> RuleEvidence:
    """One rule's logged figures, expected conversion and demand curve. Counts are of logged offers, not of entries.

    `rows` are the offers that it covers. `sales` and `units` are their predicted totals at each grid markup.
    """
    offered, sold = offers.markup[rows], offers.accepted[rows]
    if not len(offered):
        return RuleEvidence(bookings=0, logged_markup=None, logged_conversion=None, expected_conversion=None)
    conversion, quantity = sales / offers.scale / len(offered), units / np.maximum(sales, np.finfo(float).tiny)
    group, cost = _markup_groups(offered, grid), None if offers.cost is None else offers.cost[rows]

    def binned(values: Floats | Bools | None = None) -> tuple[int, ...]:
        return tuple(map(offers.logged, np.bincount(group, values).tolist()))

    return RuleEvidence(
        bookings=offers.logged(len(offered)),
        logged_markup=offered.mean(),
        logged_conversion=sold.mean(),
        expected_conversion=conversion[action],
        pay_more=offers.logged(exceeds_markup(grid[action], offered).sum()),
        pay_less=offers.logged(exceeds_markup(offered, grid[action]).sum()),
        curve=DemandCurve(
            conversion=tuple(float(f"{rate:.4g}") for rate in conversion),
            markups=(np.bincount(group, offered) / np.bincount(group)).round(3).tolist(),
            offers=binned(),
            sales=binned(sold),
            quantity=() if offers.quantity is None else quantity.round(3).tolist(),
            units=() if offers.quantity is None else binned(offers.quantity[rows]),
        ),
        expected_quantity=None if offers.quantity is None else quantity[action],
        mean_cost=None if cost is None else cost.mean(),
        below_cost=None if cost is None else offers.logged(exceeds_markup(cost, grid[action]).sum()),
        live_markup=None if live is None else live[rows].mean(),
    )


def _markup_groups(offered: Floats, grid: Floats) -> Ints:
    """Each offer's group, from 0: that of the nearest grid markup, but those over half a step beyond an end apart."""
    padded = np.pad(grid, 1, mode="reflect", reflect_type="odd")
    return np.unique(nearest(padded, offered), return_inverse=True)[1]


def _estimation(model: RewardModel, markups: Sequence[Decimal], days: Ints | None) -> Estimation:
    """The record of how demand was estimated: the model, the method, the propensities, the grid and the lenders."""
    propensity = model.demand.propensity
    supported = propensity.probability.max(axis=0) > 0
    return Estimation(
        model=max(fold.name for fold in model.demand.models),
        method=model.method,
        propensity="fitted" if propensity.logged is None else "logged",
        propensity_smoothing=propensity.smoothing,
        grid=tuple(markups),
        outcome_only=tuple(markup for markup, known in zip(markups, supported, strict=True) if not known),
        borrowed_from=tuple(model.demand.lenders),
        until=None if days is None else np.datetime64(int(last_day(days)), "D").item(),
    )
