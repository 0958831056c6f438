"""Tests of whether one outcome model fits all of a log: its observed and randomised offers, its early and late days."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from coat_trainer.core.arrays import Bools, Floats, Ints
from coat_trainer.demand.parametric.design import ModelDesign
from coat_trainer.demand.parametric.likelihood import PARTICIPATION, WTP, EncodedOffers
from coat_trainer.demand.parametric.model import PriceScale, encode_offers
from coat_trainer.demand.parametric.posterior import Effect, Posterior, fit_laplace
from coat_trainer.demand.training_data import TrainingData
from coat_trainer.offers.offers import Offers

_TERM_SD = 3.0  # In log odds: so wide that the data decide the added terms.
_MIN_DAYS = 7  # On each side, so that a pattern of weekdays is not taken for a shift.
_MIN_Z = 5.0  # Far above Andrews's critical values, since a false break discards offers and days are not independent.
_MIN_CHANGE = 0.15  # Of the conversion. A smaller shift moves the best prices too little to be worth the offers lost.
_STEPS = 20  # Of Fisher scoring.


def elasticity_difference(
    data: TrainingData, rows: Ints, observed: Bools, expected_markup: Floats, groups: Ints
) -> tuple[float, float]:
    """The observed offers' elasticity less the randomised ones' at the same markups, and its standard error.

    This is Hausman's (1978) test in its control function form (Wooldridge, 2015). One model is fitted to both sources,
    with four more terms in its participation and willingness-to-pay indices:

        o_i,    o_i * m_i,    (1 - o_i) * m_i,    o_i * (t(a_i) - m_i)

    o marks an observed offer, and m is t(E[a | x]) in the offer's source. The first three let the sources differ in
    season and in whom they charged more. The last, the control function, has no effect unless something that moved the
    observed markups also moved demand. The sources share one curve, so they may have covered different parts of it.

    The last three arguments have an entry for each of `rows`. The error is the larger of the posterior's and a
    cluster-robust one over `groups`.
    """
    order = np.random.default_rng(0).permutation(len(rows))  # The information is estimated from the first rows.
    observed, expected_markup, groups = observed[order], expected_markup[order], groups[order]
    design, data = ModelDesign(data), data.take(rows[order])
    scale = PriceScale(design.usual, logarithmic=True)
    price, expected = scale(data.markup), scale(expected_markup)
    terms = np.column_stack([observed, observed * expected, ~observed * expected, observed * (price - expected)])
    count = terms.shape[1]
    columns, weights = design.entries(data.values, data.markup, [()] * count)  # Empty segments reserve the columns.
    weights[:, -count:] = terms
    sample = EncodedOffers(columns, weights, price, data.sold, data.sample_weight.astype(np.float32))
    effects = [Effect(index, design.width, np.eye(count), _TERM_SD) for index in (PARTICIPATION, WTP)]
    start = Posterior.from_prior(design.prior(float(data.sold.mean()))).with_columns(count, effects)
    posterior = fit_laplace(start, sample, _STEPS)

    # The contrast is the control function's effect on log p, averaged over the observed offers' expected sales.
    indices = sample.indices(posterior.coefficients)
    residuals, gradients = sample.residuals_and_gradients(indices)
    probability = sample.probability(indices)
    log_gradients = gradients / np.sqrt(data.sample_weight * probability / (1 - probability))
    contrast = np.zeros_like(posterior.coefficients)
    contrast[:, -1] = np.average(log_gradients, axis=1, weights=probability * observed)
    loadings = posterior.prior.loadings
    in_z = loadings.T @ contrast.ravel()
    direction = posterior.newton_step(sample, indices)[1] @ in_z
    influence = residuals * (gradients * sample.indices((loadings @ direction).reshape(contrast.shape))).sum(axis=0)
    error = max(np.sqrt(in_z @ direction), np.linalg.norm(np.bincount(groups, influence)))
    return float(in_z @ posterior.z), float(error)


class StructuralBreak(NamedTuple):
    """The first day of the new demand, and the relative change in sales among like bookings at like markups."""

    day: int
    change: float


def find_break(offers: Offers) -> StructuralBreak | None:
    """The clearest shift in the offers' demand, or None if they show no large one or have too few dates.

    This is the supremum of Wald statistics (Andrews, 1993). A model that ignores the date gives each day d its expected
    sales e_d and its residual r_d = sales - e_d. For the days on each side of a candidate break,

        level = sum r_d / sum e_d,    variance = max(sum (r_d - level * e_d)^2, sum e_d) / (sum e_d)^2

    so that days, which have shocks of their own, are the observations. The break is the split with the largest z.
    """
    if offers.day is None:
        return None
    days, day = np.unique(offers.day, return_inverse=True)
    if len(days) < 2 * _MIN_DAYS:
        return None
    expected = np.bincount(day, _fitted_without_date(offers)).astype(float)
    residual = np.bincount(day, offers.accepted) - expected
    tests = []
    for first in range(_MIN_DAYS, len(days) - _MIN_DAYS + 1):
        (before, one), (after, other) = (_level(residual[side], expected[side]) for side in np.s_[:first, first:])
        change = (1 + after) / max(1 + before, np.finfo(float).eps) - 1
        tests.append((abs(after - before) / np.sqrt(one + other), StructuralBreak(int(days[first]), float(change))))
    z, found = max(tests)
    return found if z >= _MIN_Z and abs(found.change) >= _MIN_CHANGE else None


def _level(residual: Floats, expected: Floats) -> tuple[float, float]:
    """Some days' relative excess of sales, and its variance."""
    total = expected.sum()
    level = residual.sum() / total
    return float(level), float(max(((residual - level * expected) ** 2).sum(), total) / total**2)


def _fitted_without_date(offers: Offers) -> Floats:
    data = TrainingData.of(replace(offers, day=None), np.inf)
    design = ModelDesign(data)
    order = np.random.default_rng(0).permutation(len(data))  # The information is estimated from the first rows.
    sample = encode_offers(design, data.take(order), segments=())
    posterior = fit_laplace(Posterior.from_prior(design.prior(float(data.sold.mean()))), sample, _STEPS)
    return np.asarray(sample.probability(sample.indices(posterior.coefficients))[order.argsort()])
