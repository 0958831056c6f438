"""What each markup earns from each booking."""

import numpy as np

from trainer.arrays import Floats, Ints
from trainer.demand.outcome import Outcome
from trainer.demand.propensity import Propensity


def doubly_robust_chances(outcome: Outcome, propensity: Propensity, rows: Ints, grid: Floats) -> Floats:
    """Rows x markups: the model's chance of a sale, plus its weighted error at each markup, shrunk by its noise."""
    offers = outcome.offers
    chances = np.column_stack([outcome.chance(rows, np.full(len(rows), markup)) for markup in grid])
    error = propensity.weight[rows] * (offers.accepted[rows] - outcome.chance(rows, offers.markup[rows]))
    bias, noise = (np.bincount(propensity.action[rows] + 1, error**power, len(grid) + 1)[1:] for power in (1, 2))
    return np.asarray(chances + bias / len(rows) * np.clip(1 - 4 * noise / np.maximum(bias**2, 1e-12), 0, 1))


def support(propensity: Propensity, rows: Ints) -> Floats:
    """Rows x markups: a discount for markups that like bookings were rarely offered."""
    return np.asarray(1 - 0.3 * np.exp(-propensity.chance / 0.01))[propensity.stratum[rows]]
