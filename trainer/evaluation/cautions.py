"""Reasons to doubt a market's policy, each with its cure."""

from collections.abc import Iterator

import numpy as np

from policy_store.evidence import Performance
from policy_store.features import format_number
from trainer.arrays import Floats, Ints
from trainer.demand.estimate import Demand
from trainer.demand.history import History
from trainer.evaluation.performance import MOST_ELASTICITY_ERROR, MOST_UNSUPPORTED

_LITTLE_VARIATION = 0.05
_NOTABLE_SHARE = 0.1
_GIVEN_AWAY = 0.6  # of the uncertainty about who buys; honest covariates explain a few percent
_MOST_BINS = 20
_SMALLEST_BIN = 20


def about_the_log(demand: Demand, performance: Performance) -> Iterator[str]:
    variation = demand.propensity.variation
    if variation < _LITTLE_VARIATION or demand.elasticity_error > MOST_ELASTICITY_ERROR:
        scale = "barely vary" if variation < 2 * _LITTLE_VARIATION else "vary too little for so few sales"
        yield (
            f"Prices {scale}: like bookings' markups differ by about {variation:.0%}, so the log says little about "
            "what another price would earn. Vary prices by 10 to 20% for some weeks to find out."
        )
    if performance.unsupported > _NOTABLE_SHARE:
        effect = "cannot be estimated" if performance.unsupported > MOST_UNSUPPORTED else "has a wider interval"
        yield (
            f"Poor overlap: {performance.unsupported:.0%} of bookings get a markup beyond those that their like were "
            f"offered, so the uplift {effect}. Try such markups on part of the traffic, or narrow the grid."
        )
    if performance.gain and not performance.uplift:
        gain = performance.gain
        yield (
            "The logged prices earn too near to nothing for a relative uplift to have meaning. In money, the gain is "
            f"{gain.estimate:.2f} a booking (95% interval {gain.low:.2f} to {gain.high:.2f}); judge by that."
        )
    if _rises_with_price(demand):
        yield (
            "Among like bookings, dearer offers sold more. Something that the log lacks probably drove both price "
            "and demand; add it to demand.context. The curves were made to fall, but the uplift may be overstated."
        )


def about_the_grid(grid: Floats, actions: Ints) -> Iterator[str]:
    for edge, side, direction in ((0, "lowest", "lower"), (len(grid) - 1, "highest", "higher")):
        if len(grid) > 1 and (share := np.mean(actions == edge)) > _NOTABLE_SHARE:
            yield (
                f"{share:.0%} of bookings get the grid's {side} markup, {format_number(grid[edge])}. A {direction} one "
                "might earn more; extend the grid under [prices] if the business allows it."
            )


def leaks(history: History) -> Iterator[str]:
    """Covariates that all but say whether the offer sold, as one recorded after the sale would."""
    for covariate, values in zip(history.covariates, history.values.T, strict=True):
        bins = _bins(values) if covariate.labels is None else values.astype(int)
        offers, sales = np.bincount(bins), np.bincount(bins, history.sold)
        # Each offer is predicted from the others in its bin, so that many small bins prove nothing.
        rate, others = history.sold.mean(), np.maximum(offers, 1)
        error = sales @ (1 - (sales - 1 + rate) / others) ** 2 + (offers - sales) @ ((sales + rate) / others) ** 2
        if error < (1 - _GIVEN_AWAY) * len(history) * rate * (1 - rate):
            yield (
                f'"{covariate.name}" gives away the outcome: alone, it nearly tells who bought. If it is recorded '
                "after the offer, remove it from the config. Until then the policy is not recommended."
            )


def _bins(values: Floats) -> Ints:
    """A value that is itself a cut gets a bin of its own, which sets a common zero apart from the rest."""
    known = np.sort(values[~np.isnan(values)][:100_000])
    cuts = np.unique(known[:: max(len(known) // _MOST_BINS, _SMALLEST_BIN)])
    return np.asarray(np.searchsorted(cuts, values) + np.searchsorted(cuts, values, side="right") + np.isnan(values))


def _rises_with_price(demand: Demand) -> bool:
    """Whether, within strata, sales lean towards the offers that were dearer than expected."""
    propensity, sold = demand.propensity, demand.history.sold
    surprise = np.clip(propensity.markup - propensity.expected, -propensity.usual, propensity.usual)
    means = [np.bincount(propensity.stratum, part) / propensity.sizes for part in (surprise, sold)]
    leaning = (surprise - means[0][propensity.stratum]) * (sold - means[1][propensity.stratum])
    return bool(leaning.sum() > 2.5 * np.linalg.norm(leaning))
