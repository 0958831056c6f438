"""What it costs to leave a live markup: a fixed part against noise, and a growing part that keeps a step provable.

    cost[c, a] = |best revenue[c]| * mean over c's offers of (s * [a is not live] + damping * distance(a, live)^2)

Near the best markup revenue is flat, so without s every retraining would follow the noise. It is the same for a move
of any size (hard thresholding; Donoho and Johnstone, 1994).

The interval of a step's gain grows in proportion to its length, while the gain levels off towards the best markup. Two
thirds of the way earns eight ninths of the gain, and is a third more standard errors from zero. So where a step must be
proven, the damping is the one with the most gain times chance of proof. No held-out score enters that choice.
"""

from statistics import NormalDist

import numpy as np

from coat_trainer.core.arrays import Floats, Ints
from coat_trainer.core.cells import total_under_actions
from coat_trainer.core.thresholds import Z_95
from coat_trainer.demand.overlap import relative_distance
from coat_trainer.demand.rewards import UNINFORMATIVE_ERROR, RewardModel

_FLOOR = 0.003  # Of s, as a share of revenue. Less is not worth filing, however well it is known.
_DAMPINGS = (0.0, 0.2, 0.4, 0.7, 1.0)  # Where demand bends as usual, the last about halves a step.
# A network's half-width over its step's length and the cube root of its elasticity's error, as fitted in simulations.
# It only guides the choice of a step. A larger one takes shorter steps.
_HALF_WIDTH = 0.6


def switching_share(model: RewardModel) -> float:
    """s: the share of the revenue in the model's rewards that leaving a live markup must gain."""
    error = min(model.demand.overlap.response_error, UNINFORMATIVE_ERROR)
    return model.own_share * (_FLOOR + model.rates.switching * error)


def switching_cost(model: RewardModel, revenue: Floats, live: Ints) -> Floats:
    """What a move (cells x markups) must be expected to gain, where `live` is each offer's live action."""
    demand, cell = model.demand, model.aggregation.cell
    offers = np.bincount(cell * revenue.shape[1] + live, minlength=revenue.size).reshape(revenue.shape)
    shares, size = offers / np.maximum(offers.sum(axis=1, keepdims=True), 1), np.abs(revenue.max(axis=1, keepdims=True))
    fixed = switching_share(model) * size * (1 - shares)
    if not model.rates.damped:
        return np.asarray(fixed)
    squares = size * (shares @ relative_distance(demand.grid[:, None], demand.grid, demand.propensity.usual) ** 2)
    gains = revenue - (revenue * shares).sum(axis=1, keepdims=True)

    def proven_gain(cost: Floats) -> float:
        actions = (revenue - cost).argmax(axis=1)
        gain, square = (total_under_actions(each, actions) for each in (gains, squares))
        half_width = _HALF_WIDTH * np.cbrt(demand.overlap.response_error) * np.sqrt(square * size.sum())
        return gain * NormalDist().cdf(Z_95 * (gain / half_width - 1)) if half_width else 0.0

    return np.asarray(max((fixed + damping * squares for damping in _DAMPINGS), key=proven_gain))
