"""The doubly robust correction, kept only where it stands clear of its own noise."""

import numpy as np

from trainer.arrays import Floats, Ints
from trainer.cells import Aggregation
from trainer.demand.history import History
from trainer.demand.propensity import Propensity

_LEAST_SALES = 10


def correction(
    history: History, rows: Ints, fitted: Floats, propensity: Propensity, aggregation: Aggregation, caution: float
) -> Floats:
    """Cells x grid: the factor by which the outcome model is off, by its inverse-propensity-weighted errors on `rows`.

    `fitted` is the model's chance for each of those rows at the markup offered. Optimising the raw correction would
    chase single sales. So it is estimated for all bookings, then each level of each feature, then each cell, and
    ignored unless it exceeds `caution` standard errors. With enough rows any real error does.
    """
    cells = len(aggregation.levels)
    tiers = [np.zeros(cells, dtype=np.intp), *aggregation.levels.T, np.arange(cells)]
    factors = np.ones((cells, len(propensity.grid)))
    chances, importance = np.zeros(len(history)), np.zeros(len(history))
    chances[rows], importance[rows] = fitted, history.importance[rows]
    for (offered, inverse), factor in zip(propensity.weights, factors.T, strict=True):
        weights, chance, cell = inverse * importance[offered], chances[offered], aggregation.cell[offered]
        terms = weights * history.sold[offered], weights * chance, weights**2 * chance
        sold, expected, noise = (np.bincount(cell, term, cells) for term in terms)
        for group in tiers:
            happened, foreseen = np.bincount(group, sold), np.bincount(group, expected * factor)
            # The variance of a count of sales, taken at the larger rate so that a few lucky ones prove nothing.
            variance = np.bincount(group, noise * factor) * np.maximum(1, happened / np.maximum(foreseen, 1e-12))
            error = happened - foreseen
            clear = (error**2 > caution**2 * variance) & (np.maximum(happened, foreseen) ** 2 > _LEAST_SALES * variance)
            shift = np.zeros(len(error))
            shift[clear] = (error[clear] - caution**2 * variance[clear] / error[clear]) / foreseen[clear]
            factor *= 1 + shift[group]
    return factors
