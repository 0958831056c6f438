"""The doubly robust correction of the outcome model, shrunk for use in optimisation.

It is a ratio form of the estimator of Dudik, Langford and Li (2011). For a set of offers G and a markup a, with inverse
propensity weights times sample weights w,

    O = sum_G w_i * y_i,    E = sum_G w_i * p_i,    V = max(1, O / E) * sum_G w_i^2 * p_i
    factor = 1 + (O - E) / E * max(0, 1 - z^2 * V / (O - E)^2)

The factor multiplies the outcome model's probability. Its shrinkage is the non-negative garrote (Breiman, 1995);
without it, the optimiser would chase single, heavily weighted sales.
"""

import numpy as np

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
