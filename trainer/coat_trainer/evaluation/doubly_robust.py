"""The doubly robust score of a policy pi on logged offers (Dudik, Langford and Li, 2011).

    sales_i   = p(x_i, pi(x_i)) + gamma_i * (y_i - p(x_i, a_i))
    revenue_i = pi(x_i) * (mu(x_i, pi(x_i)) + gamma_i * (n_i - mu(x_i, a_i)))

p is the cross-fitted outcome model, and gamma the balancing weight, which stands for 1[a_i = pi(x_i)] / e(a_i | x_i).
n is the number sold, and mu = p * m its expectation, where m is the quantity model. The mean score is consistent if
either the propensity model's strata or the other models are right. The score for margin has pi(x_i) - cost_i as the
first factor. Without a cost, margin is revenue.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from coat_trainer.core.arrays import Bools, Floats, Ints
from coat_trainer.demand.cross_fitting import Demand, predict_out_of_fold
from coat_trainer.demand.overlap import offered_neighbours, offered_range, relative_distance, relative_rise
from coat_trainer.evaluation.balancing_weights import (
    Balance,
    LoggedOffers,
    balance,
    fit_roughness,
    positions,
    roughness_of_bend,
)
from coat_trainer.evaluation.page_weights import Markups, balance_page

_ELASTICITY_BIAS = 1.5  # The outcome model's assumed worst error beyond the markups offered. More promotes less.
_SUPPORT_TOLERANCE = 0.04  # A markup within this relative distance of those offered does not count as unsupported.


@dataclass(frozen=True)
class Scores:
    """A score for each offer, with the three kinds of uncertainty in their sum that their spread does not show."""

    values: Floats
    unseen_variance: float = 0.0
    """That of heavily weighted sales that happened not to occur."""
    bias_error: float = 0.0
    """The standard deviation of the bias that the weights leave."""
    bias_bound: float = 0.0
    """How far the sum may be off where it rests on the outcome model alone."""


@dataclass(frozen=True)
class PolicyScores:
    """A policy's doubly robust scores for sales, revenue and margin, times the sample weights."""

    markups: Floats
    sales: Scores
    revenue: Scores
    margin: Scores
    unsupported: float
    """The share of bookings whose markup lies beyond those offered in their stratum."""
    effective_offers: float
    """The effective sample size of the weights (Kish, 1965): (sum gamma)^2 / sum gamma^2."""


@dataclass(frozen=True)
class PairedScores:
    """The scores for one policy's margin less another's, and for that other's."""

    difference: Scores
    baseline: Scores
    unsupported: float
    """The share of bookings that they price differently, with either markup beyond those offered in the stratum."""


class Beside(NamedTuple):
    """What the other products of a page ask under the policies that are scored, on one product's offers."""

    demands: Sequence[Demand]
    """For each policy, the product's demand at those markups."""
    beyond: Floats
    """Policies x offers, as `Page.beyond` gives it."""
    markups: Sequence[Markups]
    stratum: Ints
    """The propensity strata of all the products, crossed."""


def score_markups(demand: Demand, markups: Floats, beside: Beside | None = None) -> PolicyScores:
    """The scores of the policy that gives each offer its entry of `markups`."""
    terms = _Terms.of(demand, markups[None], None, beside)
    (weights,) = terms.balance.weights * terms.sample_weight
    revenue = terms.earnings(terms.markups, 1)
    return PolicyScores(
        markups=markups,
        sales=terms.sales(),
        revenue=revenue,
        margin=revenue if demand.data.cost is None else terms.earnings(demand.data.margins(terms.markups), 1),
        unsupported=terms.share(terms.unsupported),
        effective_offers=float(weights.sum() ** 2 / (weights @ weights) / demand.data.design_effect),
    )


def score_difference(
    demand: Demand, new: Floats, old: Floats, among: Bools | None = None, beside: Beside | None = None
) -> PairedScores:
    """The scores of the markups `new` against `old`, from the offers `among`, or all.

    The two share their subclasses, so offers priced alike cancel exactly, and those priced nearly alike nearly do.
    """
    terms = _Terms.of(demand, np.array([new, old]), among, beside)
    unsupported = terms.share(terms.unsupported & (new != old)[terms.among])
    margins = demand.data.margins(terms.markups)
    return PairedScores(terms.earnings(margins, 1, -1), terms.earnings(margins, 0, 1), unsupported)


@dataclass(frozen=True)
class _Terms:
    """The terms of some policies' scores. Arrays are policies x the offers `among`."""

    demand: Demand
    among: Bools
    markups: Floats
    probability: Floats
    doubt: Floats
    """The relative error allowed for beyond the markups offered in the stratum. It is negative below them."""
    balance: Balance

    @classmethod
    def of(cls, demand: Demand, markups: Floats, among: Bools | None, beside: Beside | None) -> Self:
        data, propensity, usual = demand.data, demand.propensity, demand.propensity.usual
        among = np.ones(len(data), dtype=bool) if among is None else among
        logged = np.full(len(data), np.nan) if propensity.logged is None else propensity.logged
        offered, stratum = data.markup[among], np.unique(propensity.stratum[among], return_inverse=True)[1]
        effect, copies = (
            data.design_effect,
            np.ones(len(offered), dtype=int) if data.copies is None else data.copies[among],
        )
        offers = LoggedOffers(positions(offered, usual), stratum, data.sample_weight[among], logged[among], copies)

        # The weights reach as far as the markups offered. From there on, the outcome model stands alone.
        wanted = markups[:, among]
        reached = np.clip(wanted, *(end[stratum] for end in offered_range(offered, stratum)))
        if beside:  # A product that stays as it was logged needs no weights to reach its markups.
            reached = np.where((wanted == offered).all(axis=1, keepdims=True), wanted, reached)
        beyond = relative_rise(wanted, reached, usual)
        if beside:
            beyond = np.where(np.abs(beside.beyond[:, among]) > np.abs(beyond), beside.beyond[:, among], beyond)
        doubt = (_ELASTICITY_BIAS * beyond).clip(-1, 1)

        demands = beside.demands if beside else [demand] * len(markups)
        probability = np.array([_probability(*each, among, stratum) for each in zip(demands, markups, strict=True)])
        others = [each.take(among) for each in beside.markups] if beside else []
        rate = float(data.sold.mean())
        # Only the offers that two policies price differently bear on their difference.
        differing = np.ptp([wanted, *(each.targets for each in others)], axis=1).any(axis=0).sum() or len(offered)
        residual, randomised = (data.sold - demand.fitted)[among], not np.isnan(logged).any()
        roughness = fit_roughness(offers.position, residual, rate, effect, randomised=randomised)
        precision = differing * rate / (1 - rate) / effect
        if demand.network_precision:
            precision *= demand.network_precision
            roughness = max(roughness, roughness_of_bend(demand.bend()))
        targets = positions(reached, usual)
        if beside:
            own = Markups(np.ones(len(offered), dtype=bool), offers.position, targets, offers.propensity)
            weights = balance_page(replace(offers, stratum=beside.stratum[among]), [own, *others], precision, roughness)
        else:
            weights = balance(offers, targets, precision, roughness)
        return cls(demand, among, markups, probability, doubt, weights)

    @property
    def sample_weight(self) -> Floats:
        return np.asarray(self.demand.data.sample_weight[self.among])

    @property
    def unsupported(self) -> Bools:
        return np.asarray((np.abs(self.doubt) > _ELASTICITY_BIAS * _SUPPORT_TOLERANCE).any(axis=0))

    def share(self, offers: Bools) -> float:
        return float(np.average(offers, weights=self.sample_weight))

    def sales(self) -> Scores:
        """The scores for the sales of the one policy."""
        sold, fitted = self.demand.data.sold[self.among], self.demand.fitted[self.among]
        ones = np.ones_like(self.probability)
        return self._scores(ones * self.sample_weight, ones, sold - fitted, fitted * (1 - fitted))

    def earnings(self, earned: Floats, *signs: int) -> Scores:
        """The scores for the sum of the policies' earnings, each times its sign. One sold brings `earned`."""
        demand, data, among = self.demand, self.demand.data, self.among
        as_logged = demand.expected_quantity(data.markup)[among]
        units = np.array([demand.expected_quantity(each)[among] for each in self.markups])
        fitted = demand.fitted[among]
        spread = np.array([model.variance for model in demand.quantity_models])[demand.folds.fold[among]]
        variance = fitted * (1 - fitted) * as_logged**2 + fitted * spread
        unit_value = np.array(signs)[:, None] * earned[:, among] * self.sample_weight
        return self._scores(unit_value, units, data.quantity[among] - fitted * as_logged, variance)

    def _scores(self, unit_value: Floats, units: Floats, residual: Floats, variance: Floats) -> Scores:
        """The scores of an outcome worth `unit_value` a unit, with its sample weight, of which a sale brings `units`.

        `residual` is that of the units at the logged markup, and `variance` is its variance under the model.
        """
        sale_value, weight = unit_value * units, np.einsum("ji,ji->i", unit_value, self.balance.weights)
        values = np.zeros(len(self.among))
        values[self.among] = np.einsum("ji,ji->i", sale_value, self.probability) + weight * residual
        unseen = max(0.0, float(weight**2 @ (variance - residual**2)))
        # The offers' biases are added as if they all had one sign.
        squared_bias = np.einsum("ji,jki,ki->i", sale_value, self.balance.bias_covariance, sale_value)
        bias = self.demand.data.sold.mean() * np.sqrt(np.maximum(squared_bias, 0)).sum()
        extrapolated = np.einsum("ji,ji,ji->i", sale_value, self.probability, self.doubt)
        return Scores(values, unseen, float(bias), float(np.abs(extrapolated).sum()))


def _probability(demand: Demand, markups: Floats, among: Bools, stratum: Ints) -> Floats:
    """The outcome model's probabilities at `markups`, interpolated where it does not fall between the markups offered.

    No residual can show a spike that the model has between two of them, and an optimiser would choose just that.
    """
    rows, wanted = np.flatnonzero(among), markups[among]
    predict = partial(predict_out_of_fold, demand.data, demand.folds, demand.models)
    probability = predict(wanted, rows)
    below, above = offered_neighbours(demand.data.markup[rows], stratum, wanted)
    gap = np.flatnonzero(relative_distance(below, above, demand.propensity.usual) > _SUPPORT_TOLERANCE)
    own, wanted, below, above = probability[gap], wanted[gap], below[gap], above[gap]
    at_below, at_above = predict(below, rows[gap]), predict(above, rows[gap])
    # Above all those offered, the share is 0: a curve that rises there is held level.
    share = np.where(above > wanted, (wanted - below) / (above - below), 0)
    probability[gap] = np.where((at_above <= own) & (own <= at_below), own, at_below + share * (at_above - at_below))
    return probability
