"""Building the parts of a policy document from the optimiser's table and the fitted demand."""

from collections.abc import Callable, Sequence
from decimal import Decimal

import numpy as np

from coat_store.policy.evidence import DemandCurve, Estimation, Identification, RuleEvidence, Sensitivity
from coat_store.policy.policy import Policy, Rule
from coat_trainer.config.market import MarketSettings
from coat_trainer.core.arrays import Bools, Floats, Ints
from coat_trainer.core.cells import Aggregation, Table
from coat_trainer.demand.rewards import RewardModel, Rewards
from coat_trainer.identification.confounding import PriceResponse
from coat_trainer.offers.offers import Offers, exceeds_markup


def write_rules(
    table: Table,
    offers: Offers,
    aggregation: Aggregation,
    markups: Sequence[Decimal],
    rewards: Rewards,
    live: Floats | None,
) -> tuple[Rule, ...]:
    """The optimiser's table as policy rules, each with its evidence. `live` is each offer's markup that it replaces."""
    sales = rewards.sales
    cells, grid = aggregation.cells(sales), np.array(markups, dtype=float)
    rules = []
    for box, action in table:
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
        rules.append(Rule(when=when, markup=markups[action], evidence=_in_logged_offers(evidence, offers)))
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


def default_markup(
    settings: MarketSettings,
    markups: Sequence[Decimal],
    revenue: Floats,
    kept: Policy | None = None,
    allowed: Callable[[Decimal], bool] = lambda markup: True,
) -> Decimal:
    """The configured default, or that of a live table which is `kept`, or the best flat markup that is not reserved.

    The last is chosen among those that are `allowed`.
    """
    if settings.prices.default is not None:
        return settings.prices.default
    if kept and settings.prices.allow(kept.default_markup):
        return kept.default_markup
    free = [not any(table.includes(float(markup)) for table in settings.reserved) for markup in markups]
    return markups[int(np.lexsort((revenue.sum(axis=0), free, list(map(allowed, markups))))[-1])]


def estimation(model: RewardModel, markups: Sequence[Decimal], peers: Sequence[Offers]) -> Estimation:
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


def identification(offers: Offers, response: PriceResponse, sensitivity: Sensitivity | None) -> Identification:
    """The record of what the verdict rests on, given the offers that decided it."""
    elasticity = response.elasticity()
    return Identification(
        source="randomised" if offers.all_randomised else "observed",
        offers=offers.logged(len(offers)),
        elasticity=elasticity.interval if elasticity else None,
        sensitivity=sensitivity,
    )
