"""Warnings about an estimate or a table that decide nothing. Each names a cure."""

from collections.abc import Iterator, Sequence

import numpy as np

from coat_store.policy.evidence import Performance, RuleEvidence
from coat_store.policy.features import format_number
from coat_store.policy.policy import Rule
from coat_trainer.core.arrays import Floats, Ints
from coat_trainer.demand.cross_fitting import Demand
from coat_trainer.demand.overlap import LITTLE_VARIATION
from coat_trainer.evaluation.uplift import MAX_ELASTICITY_ERROR, MAX_UNSUPPORTED

_NOTABLE_SHARE = 0.1  # Of bookings. A lower one would warn on most healthy logs.


def log_warnings(demand: Demand, performance: Performance) -> Iterator[str]:
    """Warnings of too little price variation, poor overlap, and logged earnings near zero."""
    variation = demand.overlap.variation
    if variation < LITTLE_VARIATION or demand.overlap.response_error > MAX_ELASTICITY_ERROR:
        scale = "barely vary" if variation < 2 * LITTLE_VARIATION else "vary too little for so few sales"
        yield (
            f"Prices {scale}: like bookings' markups differ by about {variation:.0%}, so the log says little about "
            "what another price would earn. Vary prices by 10 to 20% for some weeks to find out."
        )
    if performance.unsupported > _NOTABLE_SHARE:
        effect = "cannot be estimated" if performance.unsupported > MAX_UNSUPPORTED else "has a wider interval"
        yield (
            f"Poor overlap: {performance.unsupported:.0%} of bookings get a markup beyond those that their like were "
            f"offered, so the uplift {effect}. Try such markups on part of the traffic, or narrow the grid."
        )
    if performance.gain and not performance.uplift:
        gain = performance.gain
        earn = "earn too near to nothing" if performance.measure == "revenue" else "leave too little margin, or none,"
        yield (
            f"The logged prices {earn} for a relative uplift to have meaning. In money, the gain is "
            f"{gain.estimate:.2f} a booking (95% interval {gain.low:.2f} to {gain.high:.2f}); judge by that."
        )


def grid_warnings(grid: Floats, actions: Ints) -> Iterator[str]:
    """A warning for each end of the grid at which many bookings are priced, since the optimum may lie beyond it."""
    for edge, side, direction in ((0, "lowest", "lower"), (len(grid) - 1, "highest", "higher")):
        if len(grid) > 1 and (share := np.mean(actions == edge)) > _NOTABLE_SHARE:
            yield (
                f"{share:.0%} of bookings get the grid's {side} markup, {format_number(grid[edge])}. A {direction} one "
                "might earn more; extend the grid under [prices] if the business allows it."
            )


def cost_warnings(rules: Sequence[Rule], default_markup: float, mean_cost: float | None) -> Iterator[str]:
    """Warnings of rules that price many of their bookings below their cost, and of such a default markup."""
    partly: dict[int, RuleEvidence] = {}
    for number, rule in enumerate(rules, 1):
        if not (found := rule.evidence) or not found.below_cost or found.mean_cost is None:
            continue
        share = found.below_cost / found.bookings
        if found.mean_cost > rule.markup:
            yield (
                f"Rule {number} asks {format_number(float(rule.markup))}, which is below the cost for {share:.0%} of "
                f"its bookings (their mean cost is {found.mean_cost:.2f}), so those sales lose money. "
                "Allow higher markups under [prices], loosen the constraints, or do not make the offer there."
            )
        elif share > _NOTABLE_SHARE:
            partly[number] = found
    if partly:
        below = sum(each.below_cost or 0 for each in partly.values())
        yield (
            f"In rule{'s' if len(partly) > 1 else ''} {', '.join(map(str, partly))}, the markup is below the cost for "
            f"{below / sum(each.bookings for each in partly.values()):.0%} of the bookings, so those sales lose money. "
            "If the cost column is under [features], rules can charge more where it is high."
        )
    if mean_cost is not None and default_markup < mean_cost:
        yield (
            f"The default markup, {format_number(default_markup)}, is below the mean cost of {mean_cost:.2f}. "
            "Set prices.default above it."
        )
