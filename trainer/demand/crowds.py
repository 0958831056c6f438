"""Demand that comes from two crowds, such as many thrifty passengers and a few lavish ones.

With one crowd assumed, such demand looks like a single shallow curve, and it is lost which bookings would pay more.
"""

from dataclasses import replace

import numpy as np
from scipy.optimize import minimize

from trainer.arrays import Floats
from trainer.demand.likelihood import INTEREST, SENSITIVITY, WORTH, Crowds, Sample
from trainer.demand.posterior import Posterior, Prior, refine

_SHALLOW = 3.5  # A curve whose log odds fall faster than this against the logarithm of price has no room for two.
_LEAST_SALES = 300
_ROWS = 15_000
HURDLE = 4.0  # The log odds against two crowds, and for the numbers that are tuned below without a prior.
#          interest, worth, sensitivity, stretch of the effects on worth, lavish share, separation
_BOUNDS = [(-8.0, 4.0), (-10.0, 10.0), (-14.0, -4.0), (0.5, 8.0), (0.05, 0.9), (2.0, 8.0)]


def fit_two_crowds(single: Posterior, sample: Sample) -> tuple[Crowds, Posterior] | None:
    """Starts from the fit for one crowd. None if that leaves no reason to suspect two."""
    if -single.coefficients[SENSITIVITY, 0] > _SHALLOW or sample.sold.sum() < _LEAST_SALES:
        return None
    head = sample.first(_ROWS)
    usual = float(np.log(2 * sample.sold.mean() / max(1 - 2 * sample.sold.mean(), 0.1)))
    starts = [np.array([usual, worth, -8.0, 3.0, 0.35, 4.0]) for worth in (-2.0, 2.0)]
    shape = _best_shape(single, head, starts)
    fit = refine(_reshaped(single, shape), replace(sample, crowds=Crowds(*shape[4:])), 8)
    if fit.evidence < single.evidence - HURDLE:
        return None
    # The effects have moved to suit two crowds, and the crowds now move to suit them.
    shape = _best_shape(fit, head, [np.array([*fit.coefficients[:, 0], 1.0, *shape[4:]])])
    fit = refine(_reshaped(fit, shape), replace(sample, crowds=Crowds(*shape[4:])), 8)
    return Crowds(*shape[4:]), fit


def _best_shape(posterior: Posterior, sample: Sample, starts: list[Floats]) -> Floats:
    """The constants, stretch and crowds that fit best while the covariates' effects keep their pattern."""
    effects = sample.indexes(posterior.coefficients) - posterior.coefficients[:, 0]

    def misfit(shape: Floats) -> float:
        indexes = effects * [1, shape[3], 0] + shape[:3]
        return -replace(sample, crowds=Crowds(*shape[4:])).log_likelihood(indexes)

    tries = [minimize(misfit, start, method="L-BFGS-B", bounds=_BOUNDS, options={"maxiter": 15}) for start in starts]
    return np.asarray(min(tries, key=lambda result: result.fun).x)


def _reshaped(posterior: Posterior, shape: Floats) -> Posterior:
    stretch, prior = {INTEREST: 1.0, WORTH: shape[3], SENSITIVITY: 1.0}, posterior.prior
    effects = [replace(effect, patterns=effect.patterns * stretch[effect.index]) for effect in prior.effects]
    stretched = Prior(prior.mean * np.array([*stretch.values()])[:, None], effects)
    stretched.mean[:, 0] += shape[:3] - stretched.coefficients(posterior.z)[:, 0]
    return replace(posterior, prior=stretched)
