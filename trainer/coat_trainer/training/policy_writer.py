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
    Identification,
    Provenance,
    RuleEvidence,
)
from coat_store.policy.policy import Policy, Rule
from coat_store.text.money import currency_decimals
from coat_trainer.core.arrays import Bools, Floats, Ints
from coat_trainer.decision.findings import deciding_gain
from coat_trainer.decision.verdict import Verdict
from coat_trainer.demand.rewards import RewardModel
from coat_trainer.evaluation.diagnostics import cost_warnings
from coat_trainer.identification.examination import identification
from coat_trainer.identification.sensitivity import sensitivity
from coat_trainer.offers.offers import Offers, exceeds_markup
from coat_trainer.optimiser.checker import TableChecker
from coat_trainer.training.assessment import Assessment
from coat_trainer.training.guardrails import default_markup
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
        default_markup=default_markup(
            settings,
            market.markups,
            table.rewards.revenue,
            market.guardrails,
            TableChecker(table.problem.cells, solution.table),
            is_live=live is not None and not reprices,
        ),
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
        estimation=_estimation(proposal.model, market.markups, market.sources.peers),
        identification=_identification(market, proposal, assessment, verdict),
        recommendation=verdict.recommendation,
        objections=verdict.objections,
        pooling_inputs=assessment.held_out.pooling_inputs,
        sizes=assessment.held_out.sizes,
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


def _identification(market: Market, proposal: Proposal, assessment: Assessment, verdict: Verdict) -> Identification:
    """What the verdict rests on. A gain on observed prices with no sign of a hidden driver gets its sensitivity."""
    demand, robustness = proposal.model.demand, None
    if not market.offers.all_randomised and "confounding" not in verdict.objections:
        baseline = market.to_beat.markups if market.to_beat else demand.propensity.expected_markup
        gain = deciding_gain(assessment.performance, assessment.live)
        robustness = sensitivity(demand, market.grid[proposal.actions], baseline, *gain)
    return identification(market.offers, assessment.findings.log, robustness)


def _rules(market: Market, table: FinalTable, live: Floats | None) -> tuple[Rule, ...]:
    """The optimiser's table as policy rules, each with its evidence. `live` is each offer's markup that it replaces."""
    offers, aggregation, grid, rewards = market.offers, market.aggregation, market.grid, table.rewards
    sales, cells = rewards.sales, table.problem.cells
    rules = []
    for box, action in table.solution.table:
        when = {
            offers.features[axis].name: tuple(offers.features[axis].labels[level] for level in sorted(box[axis]))
            for axis in sorted(cells.tested(box))
        }
        inside = cells.inside(box)
        rows = inside[aggregation.cell]
        predicted = sales[inside].sum(axis=0) / offers.scale
        evidence = rule_evidence(offers.markup[rows], offers.accepted[rows], grid, action, predicted)
        if offers.quantity is not None:
            expected = rewards.units[inside].sum(axis=0) / np.maximum(sales[inside].sum(axis=0), np.finfo(float).tiny)
            evidence = _with_quantity(evidence, offers.markup[rows], offers.quantity[rows], grid, action, expected)
        if offers.cost is not None and len(cost := offers.cost[rows]):
            below = int(exceeds_markup(cost, grid[action]).sum())
            evidence = evidence.model_copy(update={"mean_cost": float(cost.mean()), "below_cost": below})
        if live is not None and rows.any():
            evidence = evidence.model_copy(update={"live_markup": float(live[rows].mean())})
        rules.append(Rule(when=when, markup=market.markups[action], evidence=_in_logged_offers(evidence, offers)))
    return tuple(rules)


def _in_logged_offers(evidence: RuleEvidence, offers: Offers) -> RuleEvidence:
    """The evidence with its counts, which are of entries of `offers`, as the logged offers that those stand for."""
    counts = {name: getattr(evidence, name) for name in ("bookings", "pay_more", "pay_less", "below_cost")}
    update: dict[str, object] = {name: offers.logged(count) for name, count in counts.items() if count}
    if curve := evidence.curve:
        bins = {name: tuple(map(offers.logged, getattr(curve, name))) for name in ("offers", "sales", "units")}
        update["curve"] = curve.model_copy(update=bins)
    return evidence.model_copy(update=update)


def rule_evidence(offered: Floats, sold: Bools, grid: Floats, action: int, predicted_sales: Floats) -> RuleEvidence:
    """One rule's evidence: its logged figures, its expected conversion and its demand curve.

    `offered` and `sold` are of the rule's logged bookings; `predicted_sales` is their total at each grid markup.
    """
    if not len(offered):
        return RuleEvidence(bookings=0, logged_markup=None, logged_conversion=None, expected_conversion=None)
    conversion = predicted_sales / len(offered)
    return RuleEvidence(
        bookings=len(offered),
        logged_markup=offered.mean(),
        logged_conversion=sold.mean(),
        expected_conversion=conversion[action],
        pay_more=int(exceeds_markup(grid[action], offered).sum()),
        pay_less=int(exceeds_markup(offered, grid[action]).sum()),
        curve=_curve(offered, sold, grid, conversion),
    )


def _curve(offered: Floats, sold: Bools, grid: Floats, conversion: Floats) -> DemandCurve:
    """A rule's predicted conversion at each grid markup, beside its logged offers and sales binned by markup."""
    group = _markup_groups(offered, grid)
    counts = np.bincount(group)
    return DemandCurve(
        conversion=tuple(float(f"{rate:.4g}") for rate in conversion),
        markups=(np.bincount(group, offered) / counts).round(3).tolist(),
        offers=counts.tolist(),
        sales=np.bincount(group, sold).astype(int).tolist(),
    )


def _with_quantity(
    evidence: RuleEvidence, offered: Floats, quantity: Floats, grid: Floats, action: int, expected: Floats
) -> RuleEvidence:
    """The evidence with the numbers sold. `expected` is the mean quantity of a sale at each grid markup."""
    if evidence.curve is None:
        return evidence
    units = np.bincount(_markup_groups(offered, grid), quantity).astype(int)
    curve = evidence.curve.model_copy(
        update={"quantity": tuple(expected.round(3).tolist()), "units": tuple(units.tolist())}
    )
    return evidence.model_copy(update={"expected_quantity": float(expected[action]), "curve": curve})


def _markup_groups(offered: Floats, grid: Floats) -> Ints:
    """Each offer's group, from 0: that of the nearest grid markup, but those over half a step beyond an end apart."""
    padded = np.pad(grid, 1, mode="reflect", reflect_type="odd")
    return np.unique(np.searchsorted((padded[:-1] + padded[1:]) / 2, offered), return_inverse=True)[1]


def _estimation(model: RewardModel, markups: Sequence[Decimal], peers: Sequence[Offers]) -> Estimation:
    """The record of how demand was estimated: the model, the method, the propensities, the grid and the peers."""
    propensity = model.demand.propensity
    supported = propensity.probability.max(axis=0) > 0
    return Estimation(
        model=max(fold.name for fold in model.demand.models),
        method=model.method,
        propensity="fitted" if propensity.logged is None else "logged",
        propensity_smoothing=propensity.smoothing,
        grid=tuple(markups),
        outcome_only=tuple(markup for markup, known in zip(markups, supported, strict=True) if not known),
        borrowed_from=tuple(peer.market for peer in peers),
    )
