"""Balancing weights: augmented minimax linear estimation (Hirshberg and Wager, 2021; Kallus, 2020).

Inverse propensity weights use only the offers made at a policy's very markup, which may be a handful. These weights
assume that the outcome model's error is smooth in the markup, as a Gaussian process with covariance K, so that offers
at other markups count too. In a subclass whose offers fall on the markups b with the shares e, the weight of an offer
at b for the target markup t is L[t, b] / e[b], where

    L[t] minimises  sum_b L[t, b]^2 / (N * e[b])  +  (1_t - L[t])' K (1_t - L[t])

The first term is the variance and the second the squared bias, both relative to the rate of sales. N is the precision
of that rate in the whole sample and not in the subclass, because every subclass may err the same way: a policy goes
where its model is too hopeful. As N grows, the weights tend to inverse propensity weights.
"""

from dataclasses import dataclass

import numpy as np

from coat_trainer.core.arrays import Floats, Ints
from coat_trainer.demand.propensity import merge_small, relative_weights

RESOLUTION = 0.01  # Markups within this relative distance count as one. Finer makes larger systems to solve.
# The prior on the outcome model's relative error, as standard deviations and length scales in the log of the markup.
# Larger deviations or shorter scales trust the model less, and widen the intervals.
_TREND, _TREND_SCALE = 1.0, 1.5  # Its level and elasticity: so wide that the log decides them.
_BEND, _STEP, _LOCAL_SCALE = 0.16, 0.03, 0.6  # Kinks, and jumps at round prices, that the model smooths over.
_ROUGHNESS = np.array([0.5, 1.0, 2.0, 4.0, 8.0])  # The multiples of those two that the residuals may call for.
_ROUGHNESS_PENALTY = 2.0  # In log marginal likelihood, for each doubling. A lower one lets noise widen intervals.
# The outcome model fits the usual bend of logistic demand, but sees only part of a sharper one, such as a choke price
# makes. In simulated networks it errs by about the excess that it sees. The prior allows for 2 at a roughness of 1.
_USUAL_BEND, _BEND_PER_ROUGHNESS = 2.0, 2.0
_MAX_BENT_ROUGHNESS = 2.0  # A greater one adds more noise than it takes away bias.


@dataclass(frozen=True)
class LoggedOffers:
    """What the weights need to know of each offer."""

    position: Ints
    """Its markup, as given by `positions`."""
    stratum: Ints
    sample_weight: Floats
    propensity: Floats
    """As logged, or NaN."""
    copies: Ints
    """How many entries are copies of the same sampled offer as this one; 1 if the log is no sample."""


@dataclass(frozen=True)
class Balance:
    """The weights for one or more policies, and the bias that they leave."""

    weights: Floats
    """Policies x offers: the weight on each offer's residual."""
    bias_covariance: Floats
    """Policies x policies x offers: of the errors left in each offer's probability of a sale, relative to the rate."""


def positions(markups: Floats, usual: float) -> Ints:
    """Markups in steps of `RESOLUTION` on a scale that is logarithmic, but linear near zero and below."""
    return np.asarray(np.rint(np.arcsinh(4 * markups / usual) / RESOLUTION), dtype=np.intp)


def balance(offers: LoggedOffers, targets: Ints, precision: float, roughness: float) -> Balance:
    """The weights for the policies whose markups are at the positions `targets` (policies x offers).

    `precision` is N, and `roughness` is from `fit_roughness`.
    """
    weights, covariance = np.zeros(targets.shape), np.zeros((len(targets), *targets.shape))
    by_distance = error_covariance(np.arange(np.ptp(np.append(targets, offers.position)) + 1), roughness)
    for rows in subclasses(offers.stratum, targets, float(offers.copies.mean())):
        offered, at = np.unique(offers.position[rows], return_inverse=True)
        wanted, target = np.unique(targets[:, rows], return_inverse=True)
        target, sample_weight = target.reshape(len(targets), -1), offers.sample_weight[rows]
        within = relative_weights(offers.propensity[rows], at)
        mass = sample_weight * within
        total = np.bincount(at, mass)
        # Kish's effective count, so that a markup whose weight is on one offer counts as one offer.
        effective = total**2 / np.bincount(at, mass**2)
        noise = sample_weight.sum() ** 2 / (sample_weight @ sample_weight) / (precision * effective)
        inner, cross, outer = (
            by_distance[np.abs(left[:, None] - right)]
            for left, right in ((offered, offered), (offered, wanted), (wanted, wanted))
        )
        shares = np.linalg.solve(inner + np.diag(noise), cross)  # offered x wanted
        weights[:, rows] = shares[at, target] * within * sample_weight.sum() / total[at]
        if np.ptp(copies := offers.copies[rows]):
            leverage = np.linalg.solve(inner + np.diag(noise), inner).diagonal()
            weights[:, rows] *= _own_copies_factor(copies, at, leverage)
        left_over = outer - cross.T @ shares - shares.T @ (noise[:, None] * shares)
        covariance[:, :, rows] = left_over[target[:, None], target]
    return Balance(weights, covariance)


def _own_copies_factor(copies: Ints, at: Ints, leverage: Floats) -> Floats:
    """The factor that removes the bias of a ratio from a subclass's weights in a sampled log, to second order.

    An offer's own copies raise the share of its markup `at`, and so lower its weight, by that markup's `leverage`.
    Refusals have more copies than sales, which would inflate the sales. So each is weighted as if it had the mean.
    """
    entries = np.bincount(at)
    copies = np.minimum(copies, entries[at])  # Only some of them may be among the offers scored.
    excess = copies - (np.bincount(at, copies) / entries)[at]
    return np.asarray((1 - excess / len(at)) / (1 - leverage[at] * excess / entries[at]))


def fit_roughness(position: Ints, residual: Floats, rate: float, design_effect: float, *, randomised: bool) -> float:
    """The multiple of the prior's local terms that best explains the mean residual at each markup (empirical Bayes).

    It is above 1 where the log shows a kink or a jump that the outcome model missed. `rate` is the rate of sales. It is
    below 1 only for `randomised` offers, since the strata of observed ones leave some confounding between markups.
    """
    offered, at, counts = np.unique(position, return_inverse=True, return_counts=True)
    means = np.bincount(at, residual) / counts / rate
    # A markup's own variance where it is larger, so that a few surprising offers are not taken for a pattern.
    noise = design_effect * np.maximum(np.bincount(at, residual**2) / counts, rate * (1 - rate)) / counts / rate**2
    distance = np.abs(offered[:, None] - offered)

    def log_likelihood(roughness: float) -> float:
        covariance = error_covariance(np.arange(distance.max() + 1), roughness)[distance] + np.diag(noise)
        return float(-(means @ np.linalg.solve(covariance, means) + np.linalg.slogdet(covariance)[1]) / 2)

    return float(
        max(
            _ROUGHNESS[randomised | (_ROUGHNESS >= 1)],
            key=lambda each: log_likelihood(each) - _ROUGHNESS_PENALTY * np.log2(each),
        )
    )


def roughness_of_bend(bend: float) -> float:
    """The floor that a network's test puts under `fit_roughness`, given the curvature `Demand.bend` of its model.

    Each route and segment bends at a markup of its own, so the residuals by markup do not show the error. But it has
    one sign round every live markup, and so adds up over the network.
    """
    return min((bend - _USUAL_BEND) / _BEND_PER_ROUGHNESS, _MAX_BENT_ROUGHNESS)


def error_covariance(steps: Ints, roughness: float) -> Floats:
    """K for markups this many positions apart: a squared exponential, plus Matern kernels of order 3/2 and 1/2."""
    distance = steps * RESOLUTION
    local = distance / _LOCAL_SCALE
    trend = _TREND**2 * np.exp(-((distance / _TREND_SCALE) ** 2) / 2)
    bends = _BEND**2 * (1 + np.sqrt(3) * local) * np.exp(-np.sqrt(3) * local)
    return np.asarray(trend + roughness**2 * (bends + _STEP**2 * np.exp(-local)))


def subclasses(stratum: Ints, targets: Ints, copies: float) -> list[Ints]:
    """The rows of each stratum, split further by the policies' markups where there are enough.

    Where a like table was on trial, bookings with one target were offered it far more often than their stratum was.
    """
    order = np.lexsort((*targets, stratum))
    found: list[Ints] = []
    for rows in np.split(order, np.flatnonzero(np.diff(stratum[order])) + 1):
        starts = np.flatnonzero(np.diff(targets[:, rows]).any(axis=0)) + 1
        merged = merge_small(np.diff(starts, prepend=0, append=len(rows)) / copies)
        found += np.split(rows, starts[np.diff(merged) > 0])
    return found
