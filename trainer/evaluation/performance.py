"""What some markups would have earned on logged offers, by doubly robust scores."""

from dataclasses import dataclass, replace

import numpy as np

from policy_store.evidence import Estimate, Performance, Recommendation
from trainer.arrays import Floats, Ints
from trainer.demand.estimate import Demand
from trainer.demand.propensity import LEAST_CHANCE

MOST_UNSUPPORTED = 0.5
MOST_ELASTICITY_ERROR = 0.8
_Z = 1.96
_NEAR = 0.3  # of the usual markup, from the markup below to the one above
_PLENTY_OF_SALES = 1000
_CLEARLY_POSITIVE = 4.0  # standard errors; nearer zero, a ratio has no useful interval


@dataclass(frozen=True)
class _Scores:
    """One unbiased but noisy figure for each offer, and the two doubts that their scatter does not show."""

    values: Floats
    unseen_variance: float = 0.0
    """Of their sum: rare, heavily weighted offers that by luck did not occur."""
    model_doubt: float = 0.0
    """How far their sum may be off where only the outcome model speaks."""


def measure(demand: Demand, actions: Ints, flat: Ints) -> Performance:
    """`actions` and `flat` give each offer a markup of the grid, chosen without sight of that offer."""
    history, groups = demand.history, demand.folds.group
    bookings, sold = _Scores(history.importance), _Scores(history.importance * history.sold)
    earned = _Scores(sold.values * history.markup)
    sales, revenue, unsupported = _score(demand, actions)
    _, flat_revenue, flat_unsupported = _score(demand, flat)
    can_tell = unsupported <= MOST_UNSUPPORTED and demand.elasticity_error <= MOST_ELASTICITY_ERROR
    return Performance(
        uplift=_ratio(revenue, earned, groups, less=1) if can_tell else None,
        over_flat=_ratio(revenue, flat_revenue, groups, less=1)
        if can_tell and flat_unsupported <= MOST_UNSUPPORTED
        else None,
        gain=_ratio(replace(revenue, values=revenue.values - earned.values), bookings, groups) if can_tell else None,
        conversion=_as_share(_ratio(sales, bookings, groups)) if can_tell else None,
        sale_yield=_ratio(revenue, sales, groups) if can_tell else None,
        logged_conversion=sold.values.sum() / bookings.values.sum(),
        logged_yield=earned.values.sum() / sold.values.sum(),
        unsupported=unsupported,
    )


def relative_gain(demand: Demand, actions: Ints, others: Ints) -> float:
    """How much more `actions` earn than `others`, as a share. Offers that both price alike cancel out."""
    own, other = (_score(demand, each)[1].values.sum() for each in (actions, others))
    return float((own - other) / (abs(other) or 1.0))


def recommend(performance: Performance) -> Recommendation:
    return "promote" if performance.uplift and performance.uplift.low > 0 else "keep"


def _score(demand: Demand, actions: Ints) -> tuple[_Scores, _Scores, float]:
    """The scores for sales and for revenue, and the share of bookings priced beyond what their like were offered."""
    history, propensity, markup = demand.history, demand.propensity, demand.grid[actions]
    weights, mean_square = _weights(demand, actions)
    chance, error = demand.held_out_chances(markup), weights * (history.sold - demand.fitted)
    offer_chance = propensity.chance[propensity.stratum, actions]
    expected_square = chance * (1 - chance) * mean_square
    beyond = propensity.distance_from(propensity.offered_range(2, LEAST_CHANCE))[propensity.stratum, actions]
    # Beyond the log, the model's elasticity may be off by 1.5; in a gap within it, its chance by a tenth.
    doubt = chance * np.minimum(1.5 * beyond + 0.1 * (offer_chance == 0), 1)

    def scores(worth: Floats) -> _Scores:
        unseen = max(0.0, float(worth**2 @ (expected_square - error**2)))
        return _Scores(worth * (chance + error), unseen, float(np.abs(worth) @ doubt))

    unsupported = float(np.average((beyond > 0.02) & (offer_chance == 0), weights=history.importance))
    return scores(history.importance), scores(history.importance * markup), unsupported


def _weights(demand: Demand, actions: Ints) -> tuple[Floats, Floats]:
    """Each offer's weight in the correction, and the mean square of that weight over what it might have been offered.

    The model's error at a markup is close to the mean of its errors at the markups on either side, so those count
    too, in the shares that give the least variance. The shares fade as sales grow, and with them this bias.
    """
    propensity, grid, stratum = demand.propensity, demand.grid, demand.propensity.stratum
    cost = np.divide(1, propensity.chance, out=np.full_like(propensity.chance, np.inf), where=propensity.chance > 0)
    fading = min(1.0, np.sqrt(_PLENTY_OF_SALES / demand.history.sold.sum()))
    weights, mean_square = np.zeros(len(actions)), np.zeros(len(actions))
    for action in np.unique(actions).tolist():
        shares = {action: np.ones(len(cost))}
        if 0 < action < len(grid) - 1 and (span := grid[action + 1] - grid[action - 1]) <= _NEAR * propensity.usual:
            below = (grid[action + 1] - grid[action]) / span
            own, sides = cost[:, action], below**2 * cost[:, action - 1] + (1 - below) ** 2 * cost[:, action + 1]
            lent = fading * np.divide(own, own + sides, out=np.zeros(len(cost)), where=np.isfinite(own))
            shares = {action - 1: lent * below, action: 1 - lent, action + 1: lent * (1 - below)}
        chosen = actions == action
        for offered, share in shares.items():
            rows, inverse = propensity.weights[offered]
            weights[rows] += chosen[rows] * share[stratum[rows]] * inverse
            mean_square[chosen] += (share**2 * np.nan_to_num(cost[:, offered], posinf=0))[stratum[chosen]]
    return weights, mean_square


def _ratio(top: _Scores, bottom: _Scores, groups: Ints, less: float = 0.0) -> Estimate | None:
    """By the delta method, with the offers of a group counted as one observation."""
    total = bottom.values.sum()
    if total <= _CLEARLY_POSITIVE * _error_of_sum(bottom.values - bottom.values.mean(), groups):
        return None
    ratio = top.values.sum() / total
    scatter = _error_of_sum(top.values - ratio * bottom.values, groups)
    error = np.sqrt(scatter**2 + top.unseen_variance + ratio**2 * bottom.unseen_variance)
    margin = (_Z * error + top.model_doubt + abs(ratio) * bottom.model_doubt) / total
    return Estimate(estimate=ratio - less, low=ratio - less - margin, high=ratio - less + margin)


def _as_share(figure: Estimate | None) -> Estimate | None:
    return figure and Estimate(**{end: min(max(value, 0.0), 1.0) for end, value in figure})


def _error_of_sum(deviations: Floats, groups: Ints) -> float:
    return float(np.linalg.norm(np.bincount(groups, deviations)))
