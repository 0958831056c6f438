"""The support guard: prices stray from those that like bookings were offered only as far as the evidence goes."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from trainer.arrays import Floats, Ints
from trainer.demand.estimate import Demand
from trainer.demand.outcome import OutcomeModel
from trainer.demand.propensity import proportional_distance

# Above what was offered, revenue is discounted as fast as the price grows, so only evidence can take a price there.
# Below, a mistake can cost no more than the cut itself, and a light discount does.
_ABOVE, _BELOW = 1.0, 0.15
_SALES_TO_SHOW, _SHARE_TO_SHOW = 2, 0.005
_SALES_TO_TRY = 10
_LEAST_DOUBT, _STANDARD_ERRORS = 0.06, 0.8  # about the elasticity: what no amount of data removes, and the rest
_SAMPLE = 20_000


@dataclass(frozen=True)
class SupportGuard:
    demand: Demand
    by_stratum: Floats
    """Strata x markups: the logarithm of the discount, for bookings that could expect like offers."""
    by_liking: Floats
    """Best markups x markups: the same, for bookings on which the model would try like markups."""

    @classmethod
    def of(cls, demand: Demand, model: OutcomeModel, rows: Ints) -> Self:
        """`rows` are the model's training rows, in random order."""
        propensity, grid = demand.propensity, demand.grid
        shown = propensity.offered_range(_SALES_TO_SHOW / demand.history.sold.mean(), _SHARE_TO_SHOW)
        beyond = np.where(grid > shown[:, 1:], _ABOVE, _BELOW) * propensity.distance_from(shown)
        # Within the range too, a move must promise more than the log's doubt about the response to price.
        move = propensity.distance_from(propensity.offered_range(0, 0.45))
        doubt = (_LEAST_DOUBT + _STANDARD_ERRORS * min(demand.elasticity_error, 2.0)) * move
        return cls(demand, beyond + doubt, _untried(demand, model, rows))

    def revenue(self, chances: Floats, rows: Ints) -> Floats:
        """Rows x markups: the revenue that the chances promise, discounted."""
        grid = self.demand.grid
        revenue = grid * chances
        discount = np.maximum(
            self.by_stratum[self.demand.propensity.stratum[rows]], self.by_liking[revenue.argmax(axis=1)]
        )
        return np.asarray(revenue * np.exp(-discount * np.sign(grid)))


def _untried(demand: Demand, model: OutcomeModel, rows: Ints) -> Floats:
    """A model may add up two reasons to pay more where no one with both was ever asked to."""
    history, grid, sample = demand.history, demand.grid, rows[:_SAMPLE]
    liking = (grid * model.chances(history.values[sample], grid[None])).argmax(axis=1)
    offered = history.markup[sample]
    discounts = np.zeros((len(grid), len(grid)))
    for best in np.unique(liking):
        tried = np.sort(offered[liking >= best])[::-1]
        sales = history.sold[sample][liking >= best].mean() or history.sold.mean()
        enough = _SALES_TO_TRY / sales * len(sample) / len(history)
        top = tried[min(int(enough), len(tried) // 4)]
        discounts[best:] = _ABOVE * proportional_distance(np.maximum(grid, top), top, demand.propensity.usual)
    return discounts
