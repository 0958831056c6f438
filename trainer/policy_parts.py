"""From the optimiser's table and the demand models to the parts of a policy document."""

from collections.abc import Sequence
from decimal import Decimal

import numpy as np

from policy_store.evidence import DemandCurve, Estimation, RuleEvidence
from policy_store.policy import Rule
from trainer.arrays import Bools, Floats
from trainer.cells import Aggregation, Table
from trainer.config.market import MarketSettings
from trainer.demand.rewards import RewardModel
from trainer.offers.offers import Offers, is_dearer


def write_rules(
    table: Table, offers: Offers, aggregation: Aggregation, markups: Sequence[Decimal], sales: Floats
) -> tuple[Rule, ...]:
    cells, grid = aggregation.cells(sales), np.array(markups, dtype=float)
    rules = []
    for box, action in table:
        when = {
            offers.features[axis].name: tuple(offers.features[axis].labels[level] for level in sorted(box[axis]))
            for axis in sorted(cells.tested(box))
        }
        inside = cells.inside(box)
        rows = inside[aggregation.cell]
        evidence = rule_evidence(offers.markup[rows], offers.accepted[rows], grid, action, sales[inside].sum(axis=0))
        rules.append(Rule(when=when, markup=markups[action], evidence=evidence))
    return tuple(rules)


def rule_evidence(offered: Floats, sold: Bools, grid: Floats, action: int, predicted_sales: Floats) -> RuleEvidence:
    """`offered` and `sold` are of one rule's logged bookings; `predicted_sales` is their total at each grid markup."""
    if not len(offered):
        return RuleEvidence(bookings=0, logged_markup=None, logged_conversion=None, expected_conversion=None)
    conversion = predicted_sales / len(offered)
    return RuleEvidence(
        bookings=len(offered),
        logged_markup=offered.mean(),
        logged_conversion=sold.mean(),
        expected_conversion=conversion[action],
        pay_more=int(is_dearer(grid[action], offered).sum()),
        pay_less=int(is_dearer(offered, grid[action]).sum()),
        curve=_curve(offered, sold, grid, conversion),
    )


def _curve(offered: Floats, sold: Bools, grid: Floats, conversion: Floats) -> DemandCurve:
    # An offer joins the nearest markup of the grid, but those over half a step beyond an end are kept apart.
    padded = np.pad(grid, 1, mode="reflect", reflect_type="odd")
    _, group, counts = np.unique(
        np.searchsorted((padded[:-1] + padded[1:]) / 2, offered), return_inverse=True, return_counts=True
    )
    return DemandCurve(
        conversion=tuple(float(f"{rate:.4g}") for rate in conversion),
        markups=(np.bincount(group, offered) / counts).round(3).tolist(),
        offers=counts.tolist(),
        sales=np.bincount(group, sold).astype(int).tolist(),
    )


def default_markup(settings: MarketSettings, markups: Sequence[Decimal], revenue: Floats) -> Decimal:
    """The configured default, or the best flat markup among those that no segment has reserved."""
    if settings.prices.default is not None:
        return settings.prices.default
    free = [not any(table.includes(float(markup)) for table in settings.reserved) for markup in markups]
    return markups[int(np.lexsort((revenue.sum(axis=0), free))[-1])]


def estimation(model: RewardModel, markups: Sequence[Decimal], peers: Sequence[Offers]) -> Estimation:
    propensity = model.demand.propensity
    supported = propensity.chance.max(axis=0) > 0
    return Estimation(
        model=max(fold.name for fold in model.demand.models),
        method=model.method,
        propensity="fitted" if propensity.logged is None else "logged",
        propensity_smoothing=propensity.smoothing,
        grid=tuple(markups),
        outcome_only=tuple(markup for markup, known in zip(markups, supported, strict=True) if not known),
        borrowed_from=tuple(peer.market for peer in peers),
    )
