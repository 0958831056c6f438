"""The extrapolation penalty: a discount on the predicted revenue of markups that the log says little about.

    revenue(x, a) = (a - c) * p(x, a) * exp(-sign(a - c) * max(by_stratum[s(x), a], by_preferred[a*(x), a]))
    by_stratum    = rate * distance beyond the tested range + bias bound * distance from the central range

c is the cost of a sale, if there is one, so revenue is net of it. Below the cost, the bad case is that more is sold.
s(x) is the booking's propensity stratum, and a*(x) its preferred markup: the one with the highest predicted revenue.
Without a penalty the optimiser would pick the model's most optimistic errors. This is the pessimism principle of
offline policy learning (Jin, Yang and Wang, 2021), with a heuristic penalty in place of a confidence bound.
"""

from dataclasses import dataclass, replace

import numpy as np

from coat_trainer.core.arrays import Floats, Ints
from coat_trainer.demand.outcome_model import OutcomeModel
from coat_trainer.demand.overlap import Overlap, relative_distance
from coat_trainer.demand.propensity import Propensity
from coat_trainer.demand.training_data import TrainingData

# The bound on the elasticity's bias: a floor that no data removes, plus some standard errors, which are capped.
# A larger bound keeps prices nearer today's, and gives up more of a true gain.
_MIN_BIAS, _STANDARD_ERRORS, _MAX_ELASTICITY_ERROR = 0.06, 0.8, 2.0
_SALES_TO_TEST = 10  # A markup is tested if the offers at or above it would make this many sales.
_SAMPLE_ROWS = 20_000  # Enough for the quantiles; each row costs a prediction at every markup.


@dataclass(frozen=True)
class PenaltyRates:
    """How fast log revenue is discounted: by rate * d + square * d^2 at a distance d beyond the tested range."""

    above: float
    below: float
    square: float = 0.0
    within: float = 1.0
    """The share of the bias bound that is charged for the distance from the central range."""
    switching: float = 0.04
    """The share of revenue that leaving a live markup must gain, for each unit of error in the elasticity."""
    confined: bool = False
    """Whether a markup beyond the tested range is credited with no more than the nearest one within it."""
    damped: bool = False
    """Whether a step from the live markups is shortened, if it would otherwise be hard to prove."""


USUAL = PenaltyRates(above=1.0, below=0.15, switching=0.15)
"""Above, revenue is discounted as fast as the price grows, so only data can take a price there. Below, a mistake costs
no more than the price cut itself, and a light discount is enough. An error e in the elasticity misjudges a typical
move, of 15%, by 0.15 e."""
CONFINED = PenaltyRates(above=1.5, below=1.5, within=0.25, confined=True)
"""For a table that is used only if proven. The rates are those at which evaluation doubts an untested markup."""
STEP = replace(CONFINED, damped=True)
"""For a step that only a network's test can prove."""
BOLD = PenaltyRates(above=0.0, below=0.0, square=0.75, within=0.25)
"""For a table that can be tried first. It is a soft trust region: where demand looks flat, a price may about double."""


@dataclass(frozen=True)
class ExtrapolationPenalty:
    """The distances from the data that one outcome model is penalised for."""

    overlap: Overlap
    above_preferred: Floats
    """Preferred markup x grid."""

    def revenue(
        self, probabilities: Floats, margins: Floats, stratum: Ints, rates: PenaltyRates, others: Floats | None = None
    ) -> Floats:
        """The penalised net revenue (rows x grid), given each row's purchase probabilities and stratum.

        `margins` is the grid less the cost, in one row for all or in one for each. `others` is what the other
        products of the page would earn at each markup. It is added. Under confined rates the product's own part is
        discounted, and otherwise `others` must hold the markup within bounds.
        """
        overlap, revenue, actions = self.overlap, margins * probabilities, margins.shape[1]
        rate = np.where(overlap.above_tested, rates.above, rates.below) + rates.square * overlap.beyond_tested
        # Within the tested range too, a move must gain more than an error in the elasticity could explain.
        bias_bound = _MIN_BIAS + _STANDARD_ERRORS * min(overlap.response_error, _MAX_ELASTICITY_ERROR)
        by_stratum = rate * overlap.beyond_tested + rates.within * bias_bound * overlap.beyond_central
        by_preferred = (rates.above + rates.square * self.above_preferred) * self.above_preferred
        pairs, pair = np.unique(stratum * actions + revenue.argmax(axis=1), return_inverse=True)
        penalty = np.maximum(by_stratum[pairs // actions], by_preferred[pairs % actions])
        if others is not None:
            total = revenue + others
            if not rates.confined:  # A discount on one part would only push buyers to the others.
                return total
            total = np.minimum(total, np.take_along_axis(total, overlap.nearest_tested[stratum], axis=1))
            return np.asarray(total + np.abs(revenue) * np.expm1(-penalty)[pair])
        if rates.confined:  # Very elastic demand would outweigh any rate.
            revenue = np.minimum(revenue, np.take_along_axis(revenue, overlap.nearest_tested[stratum], axis=1))
        if len(margins) == 1:
            return np.asarray(revenue * np.exp(-penalty * np.sign(margins)).T.take(pair, axis=1).T)
        discount = np.exp(-penalty)[pair]
        return np.asarray(np.where(margins > 0, revenue * discount, revenue / discount))


def fit_penalty(
    data: TrainingData, propensity: Propensity, overlap: Overlap, model: OutcomeModel, rows: Ints
) -> ExtrapolationPenalty:
    """The penalty for `model`, whose training rows are `rows`, in random order.

    It measures the distance of markups above those tested on bookings whose preferred markup is at least as high. An
    additive model can combine two effects into a price that was never tested on a booking with both.
    """
    sample = rows[:_SAMPLE_ROWS]
    grid, offered = propensity.grid, data.markup[sample]
    preferred = (data.grid_margins(grid, sample) * model.predict(data.values_of(sample), grid[None])).argmax(axis=1)
    distance = np.zeros((len(grid), len(grid)))
    for action in np.unique(preferred):
        descending = np.sort(offered[preferred >= action])[::-1]
        conversion = data.sold[sample][preferred >= action].mean() or data.sold.mean()
        offers_needed = _SALES_TO_TEST * overlap.own_share / conversion * len(sample) / len(data)
        highest = descending[min(int(offers_needed), len(descending) // 4)]
        distance[action:] = relative_distance(np.maximum(grid, highest), highest, propensity.usual)
    return ExtrapolationPenalty(overlap, distance)
