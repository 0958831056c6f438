"""Corrections of the outcome model's curves: a doubly robust one, and then monotonicity and elasticity bounds.

The first is a ratio form of the estimator of Dudik, Langford and Li (2011), shrunk for use in optimisation. For a set
of offers G and a markup a, with inverse propensity weights times sample weights w,

    O = sum_G w_i * y_i,    E = sum_G w_i * p_i,    V = max(1, O / E) * sum_G w_i^2 * p_i
    factor = 1 + (O - E) / E * max(0, 1 - z^2 * V / (O - E)^2)

The factor multiplies the outcome model's probability. Its shrinkage is the non-negative garrote (Breiman, 1995);
without it, the optimiser would chase single, heavily weighted sales.
"""

import numpy as np
from numba import njit

from coat_trainer.core.arrays import Floats, Ints
from coat_trainer.core.cells import Aggregation
from coat_trainer.demand.propensity import Propensity
from coat_trainer.demand.training_data import TrainingData

_MIN_EFFECTIVE_SALES = 10  # With fewer, the normal approximation behind the threshold fails.


def correction_factors(
    data: TrainingData, rows: Ints, fitted: Floats, propensity: Propensity, aggregation: Aggregation, z_threshold: float
) -> Floats:
    """The factors (cells x grid) that correct the outcome model, estimated from its residuals on `rows`.

    `fitted` is the model's probability for each of those rows at its logged markup. The correction is made in turn for
    all bookings, each level of each feature and each cell, wherever it exceeds `z_threshold` standard errors. With
    enough rows, any real bias does.
    """
    cells = len(aggregation.levels)
    tiers = [np.zeros(cells, dtype=np.intp), *aggregation.levels.T, np.arange(cells)]
    factors = np.ones((cells, len(propensity.grid)))
    probabilities, sample_weight = np.zeros(len(data)), np.zeros(len(data))
    probabilities[rows], sample_weight[rows] = fitted, data.sample_weight[rows]
    for (offered, inverse), factor in zip(propensity.weights, factors.T, strict=True):
        weights, probability = inverse * sample_weight[offered], probabilities[offered]
        own, cell = np.unique(aggregation.cell[offered], return_inverse=True)
        terms = weights * data.sold[offered], weights * probability, data.design_effect * weights**2 * probability
        sold, expected, cell_variance = (np.bincount(cell, term, len(own)) for term in terms)
        for group in tiers if len(own) else ():
            observed, predicted = np.bincount(group[own], sold), np.bincount(group[own], expected * factor[own])
            # The variance of a count of sales, taken at the larger rate so that a few lucky ones prove nothing.
            variance = np.bincount(group[own], cell_variance * factor[own])
            variance *= np.maximum(1, observed / np.maximum(predicted, 1e-12))
            residual = observed - predicted
            enough = np.maximum(observed, predicted) ** 2 > _MIN_EFFECTIVE_SALES * variance
            if len(kept := np.flatnonzero(enough & (residual**2 > z_threshold**2 * variance))):
                shift = np.zeros(group.max() + 1)
                shift[kept] = (residual[kept] - z_threshold**2 * variance[kept] / residual[kept]) / predicted[kept]
                factor *= 1 + shift[group]
    return factors


def bound_elasticity(
    probabilities: Floats, grid: Floats, offered: Floats, elasticity: tuple[float, float] | None
) -> Floats:
    """The curves (bookings x grid), made non-increasing and held within the range of `elasticity`, if given.

    Between neighbouring markups, the change in log probability is clipped so that

        low <= d log p / d log markup <= high

    Each curve keeps its probability at the markup `offered`, where the model is best informed.
    """
    if len(grid) == 1:
        return probabilities
    steepest, flattest = np.full(len(grid) - 1, -np.inf), np.zeros(len(grid) - 1)
    if elasticity:  # It has no meaning at a markup of zero or less.
        positive = grid[:-1] > 0
        steepest[positive], flattest[positive] = np.outer(elasticity, np.diff(np.log(grid[grid > 0])))
    curves = np.array(probabilities, dtype=float, order="F")
    _clip_ratios(curves.T, np.exp(steepest), np.exp(flattest), np.interp(offered, grid, np.arange(len(grid))))
    return curves


@njit(cache=True, nogil=True)
def _clip_ratios(curves: Floats, lowest: Floats, highest: Floats, place: Floats) -> None:
    """Clip the ratios of neighbours in `curves` (grid x bookings), keeping each curve's value at its `place`."""
    factors = np.ones(len(curves))
    for booking in range(curves.shape[1]):
        for step in range(len(lowest)):
            here, after = curves[step, booking], curves[step + 1, booking]
            clipped = min(max(after, here * lowest[step]), here * highest[step])
            factors[step + 1] = factors[step] if clipped == after else factors[step] * clipped / after
        left = min(int(place[booking]), len(lowest) - 1)
        kept, beyond = factors[left], place[booking] - left
        if beyond and factors[left + 1] != kept:
            kept *= (factors[left + 1] / kept) ** beyond
        for action in range(len(curves)):
            if factors[action] != kept:
                curves[action, booking] = min(curves[action, booking] * factors[action] / kept, 1.0)
