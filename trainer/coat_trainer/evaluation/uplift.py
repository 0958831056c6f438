"""A policy's uplift over the logged prices, and its 95% confidence interval.

The uplift is R = sum D_i / sum B_i, where B is the logged revenue and D the doubly robust revenue score less B. The
interval is by the delta method, with a cluster-robust variance over groups g (Deng, Knoblich and Lu, 2018):

    s^2        = sum_g (sum_{i in g} (D_i - R * B_i))^2,    u^2 = unseen(D) + R^2 * unseen(B)
    half-width = (1.96 * sqrt(s^2 + u^2 + 2 * rho * s * u) + bias(D) + |R| * bias(B)) / sum B_i

`unseen` is the variance that `Scores` add to their spread, `bias` is their bias bound, and rho is set in
`core.thresholds`. The other ratios are estimated alike.
With a cost, B and D are margin, and the same figures in revenue stand beside them.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from coat_store.policy.evidence import Estimate, Performance
from coat_trainer.core.arrays import Bools, Floats, Ints
from coat_trainer.core.thresholds import MIN_DENOMINATOR_Z, sampling_half_width
from coat_trainer.decision.findings import Gain
from coat_trainer.demand.cross_fitting import Demand
from coat_trainer.demand.training_data import TrainingData
from coat_trainer.evaluation.doubly_robust import PolicyScores, Scores, score_difference

# Beyond either limit an estimate would be mostly the outcome model's assumption, so none is given.
MAX_UNSUPPORTED = 0.5
MAX_ELASTICITY_ERROR = 0.8


@dataclass(frozen=True)
class PossibleResults:
    """The least and the most that each booking could pay in a sale, each sorted, with the bookings' sample weights.

    Weighted residuals can carry a doubly robust estimate outside these. Moving it back brings it nearer the truth.
    """

    least: Floats
    most: Floats
    """Descending, where `least` ascends."""
    sample_weight: Floats

    @classmethod
    def of(cls, data: TrainingData, markups: Floats, among: Bools) -> Self:
        """Those of `markups` on the offers `among`, if a sale's quantity stays within those logged.

        Given the markups less their costs, they are the results in margin.
        """
        order = np.flatnonzero(among)[np.argsort(markups[among])]
        quantities = data.quantity[data.sold]
        paid = np.outer([quantities.min(), quantities.max()], markups[order])
        return cls(paid.min(axis=0), paid.max(axis=0)[::-1], data.sample_weight[order])

    @property
    def sale_yield(self) -> tuple[float, float]:
        """The range of revenue per sale."""
        return self.least[0], self.most[0]

    @property
    def revenue(self) -> tuple[float, float]:
        """The range of total revenue: from selling only at a loss, if at all, to selling wherever it pays."""
        least, most = np.minimum(self.least, 0), np.maximum(self.most[::-1], 0)
        return float(least @ self.sample_weight), float(most @ self.sample_weight)

    def revenue_of(self, sales: float) -> tuple[float, float]:
        """The range of total revenue from so many sales: to the cheapest bookings, and to the dearest."""
        least, most = (
            float(np.interp(sales, np.append(0, weight.cumsum()), np.append(0, (paid * weight).cumsum())))
            for paid, weight in ((self.least, self.sample_weight), (self.most, self.sample_weight[::-1]))
        )
        return least, most


def estimate_performance(demand: Demand, policy: PolicyScores, flat: Floats | None) -> Performance:
    """The policy's uplift, gain, conversion and yield, with intervals; None for those that the log cannot identify.

    `flat` is the best single markup, for each offer. Both must have been chosen without the offers that score them.
    Every figure is one that the policy could have, and revenue is conversion times yield.
    """
    data, groups, weight = demand.data, demand.folds.group, demand.data.sample_weight
    paid, kept = (weight * data.quantity * each for each in (data.markup, data.margins(data.markup)))
    count, sold = weight.sum(), weight @ data.sold
    performance = Performance(
        **dict.fromkeys(("uplift", "over_flat", "gain", "conversion", "sale_yield")),
        logged_conversion=sold / count,
        logged_yield=paid.sum() / sold if sold else 0.0,
        unsupported=policy.unsupported,
        measure="revenue" if data.cost is None else "margin",
        logged_margin=None if data.cost is None else kept.sum() / count,
        mean_cost=None if data.cost is None else np.average(data.cost, weights=weight),
    )
    if not _identified(demand, policy.unsupported):
        return performance

    # No sample shows that all or none will buy: half an offer of each kind is allowed for (Jeffreys's prior).
    edge = 0.5 / (policy.effective_offers + 1)
    sales = _clip_total(policy.sales, weight, edge * count, (1 - edge) * count)
    every = np.ones(len(data), dtype=bool)
    possible = PossibleResults.of(data, policy.markups, every)
    revenue = _clip_total(policy.revenue, weight, *possible.revenue_of(sales.values.sum()))
    gain = _over_logged(revenue, paid, weight, possible, groups)
    estimates = {
        "over_flat": None if flat is None else paired_gain(demand, policy.markups, flat).relative,
        "conversion": clip_estimate(estimate_ratio(sales, Scores(weight), groups), edge, 1 - edge),
        "sale_yield": clip_estimate(estimate_ratio(revenue, sales, groups), *possible.sale_yield),
        "effective_offers": round(policy.effective_offers),
    }
    if data.cost is not None:
        estimates |= {"revenue_uplift": gain.relative, "revenue_gain": gain.money}
        possible = PossibleResults.of(data, data.margins(policy.markups), every)
        margin = _clip_total(policy.margin, weight, *possible.revenue_of(sales.values.sum()))
        gain = _over_logged(margin, kept, weight, possible, groups)
    return performance.model_copy(update=estimates | {"uplift": gain.relative, "gain": gain.money})


def _over_logged(scores: Scores, earned: Floats, weight: Floats, possible: PossibleResults, groups: Ints) -> Gain:
    """The gain of a policy's scores over what each offer `earned`, which is times its sample `weight`."""
    count, logged = weight.sum(), earned.sum()
    least, most = (end - logged for end in possible.revenue)
    difference = replace(scores, values=scores.values - earned)
    relative = estimate_ratio(difference, Scores(earned), groups)
    if relative and (uplift := clip_estimate(relative, least / logged, most / logged)):
        # The gain is the uplift in money, where there is one, so that the two intervals agree on its sign.
        return Gain(uplift, Estimate(**{end: value * logged / count for end, value in uplift}))
    return Gain(None, clip_estimate(estimate_ratio(difference, Scores(weight), groups), least / count, most / count))


def paired_gain(demand: Demand, new: Floats, old: Floats, among: Bools | None = None) -> Gain:
    """The gain of the markups `new` over `old`, from the offers `among`. It is in money too only with a cost."""
    data, groups = demand.data, demand.folds.group
    among = np.ones(len(new), dtype=bool) if among is None else among
    if not among.any():
        return Gain()
    paired = score_difference(demand, new, old, among)
    if not _identified(demand, paired.unsupported):
        return Gain()
    baseline, weight = paired.baseline.values.sum(), data.sample_weight * among
    possible = PossibleResults.of(data, data.margins(new), among).revenue
    relative = estimate_ratio(paired.difference, paired.baseline, groups)
    if relative and (uplift := clip_estimate(relative, *(end / baseline - 1 for end in possible))):
        in_money = Estimate(**{end: value * baseline / weight.sum() for end, value in uplift})
        return Gain(uplift, None if data.cost is None else in_money)
    money = None if data.cost is None else estimate_ratio(paired.difference, Scores(weight), groups)
    return Gain(None, clip_estimate(money, *((end - baseline) / weight.sum() for end in possible)))


def estimate_ratio(numerator: Scores, denominator: Scores, groups: Ints) -> Estimate | None:
    """The ratio of two sums, with its interval; None unless the denominator is clearly positive."""
    total = denominator.values.sum()
    if total <= MIN_DENOMINATOR_Z * _clustered_error(denominator.values - denominator.values.mean(), groups):
        return None
    ratio = numerator.values.sum() / total
    observed = _clustered_error(numerator.values - ratio * denominator.values, groups)
    unseen = np.hypot(_unseen_error(numerator), ratio * _unseen_error(denominator))
    sampling = sampling_half_width(observed, unseen)
    half_width = (sampling + numerator.bias_bound + abs(ratio) * denominator.bias_bound) / total
    return Estimate(estimate=ratio, low=ratio - half_width, high=ratio + half_width)


def _unseen_error(scores: Scores) -> float:
    return float(np.sqrt(scores.unseen_variance + scores.bias_error**2))


def _identified(demand: Demand, unsupported: float) -> bool:
    return unsupported <= MAX_UNSUPPORTED and demand.overlap.elasticity_error <= MAX_ELASTICITY_ERROR


def _clip_total(scores: Scores, weight: Floats, low: float, high: float) -> Scores:
    """The scores, shifted in proportion to `weight` if their sum is not between `low` and `high`."""
    total = scores.values.sum()
    return replace(scores, values=scores.values + (np.clip(total, low, high) - total) * weight / weight.sum())


def _clustered_error(residuals: Floats, groups: Ints) -> float:
    """The cluster-robust standard error of a sum, given its terms' residuals."""
    return float(np.linalg.norm(np.bincount(groups, residuals)))


def with_possible_yield(performance: Performance, data: TrainingData, markups: Floats) -> Performance:
    """The performance of the folds' tables, with its yield kept to what the finished table's `markups` could bring."""
    possible = PossibleResults.of(data, markups, np.ones(len(data), dtype=bool)).sale_yield
    return performance.model_copy(update={"sale_yield": clip_estimate(performance.sale_yield, *possible)})


def clip_estimate(estimate: Estimate | None, low: float, high: float) -> Estimate | None:
    """The estimate and its interval, kept between `low` and `high`."""
    return estimate and Estimate(**{end: min(max(value, low), high) for end, value in estimate})
