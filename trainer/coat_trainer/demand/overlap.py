"""Overlap (positivity): how much markups vary among like bookings, and how far each grid markup is from them."""

from dataclasses import dataclass

import numpy as np

from coat_trainer.core.arrays import Bools, Floats, Ints, nearest
from coat_trainer.demand.propensity import MIN_PROPENSITY, Propensity
from coat_trainer.demand.training_data import TrainingData

LITTLE_VARIATION = 0.05  # Of the usual markup. Less says little about other prices, however long the log.
# A range of markups is trimmed at each end by a number of offers, or by a share of them if that is more. More
# trimming trusts the model less.
_OUTLYING_OFFERS = 2  # For the offered range: one or two stray markups are not support.
_TAIL_SALES, _TAIL_SHARE = 2, 0.005  # For the tested range: as many offers as would make this many sales.
_CENTRAL_TRIM = 0.45  # Leaves the middle tenth. No range is trimmed by more.


@dataclass(frozen=True)
class Overlap:
    """Measures of overlap. The arrays are strata x grid, and distances are those of `relative_distance`."""

    variation: float
    """The standard deviation of markups among like bookings, as a share of the usual markup."""
    elasticity_error: float
    """The approximate standard error of an elasticity estimated from the log: 1 / (variation * sqrt(sales))."""
    response_error: float
    """The same of the outcome model's elasticity, which in a network rests on the other markets' sales too."""
    beyond_tested: Floats
    """The distance outside the narrower range that was offered often enough to show sales."""
    above_tested: Bools
    """Whether the markup lies above that range."""
    nearest_tested: Ints
    """The grid markup nearest to that range, which within it is the markup itself."""
    beyond_central: Floats
    """The distance outside the middle tenth of the stratum's markups."""
    own_share: float
    """The log's share of the sales behind its outcome model."""


def measure_overlap(data: TrainingData, propensity: Propensity, network_sales: float = 0.0) -> Overlap:
    """The overlap of a log, within the strata of its propensity model. `network_sales` are behind its outcome model."""
    grid, usual = propensity.grid, propensity.usual

    def clipped(offers: float, share: float) -> Floats:
        """Strata x grid: each markup clipped to the stratum's trimmed range."""
        low, high = offered_range(data.markup, propensity.stratum, offers, share)
        return np.asarray(np.clip(grid, low[:, None], high[:, None]))

    sales = max(data.effective_sales, network_sales)
    tested = clipped(_TAIL_SALES * len(data) / sales, _TAIL_SHARE)
    # The mean absolute deviation resists outliers; the factor makes it a standard deviation for normal data.
    variation = float(np.sqrt(np.pi / 2) * np.abs(data.markup - propensity.expected_markup).mean() / usual)
    return Overlap(
        variation=variation,
        elasticity_error=float(1 / max(variation * np.sqrt(data.effective_sales), 1e-9)),
        response_error=float(1 / max(variation * np.sqrt(sales), 1e-9)),
        beyond_tested=relative_distance(grid, tested, usual),
        above_tested=grid > tested,
        nearest_tested=nearest(grid, tested),
        beyond_central=relative_distance(grid, clipped(0, _CENTRAL_TRIM), usual),
        own_share=data.effective_sales / sales,
    )


def offered_range(
    markup: Floats, stratum: Ints, offers: float = _OUTLYING_OFFERS, share: float = MIN_PROPENSITY
) -> tuple[Floats, Floats]:
    """Each stratum's lowest and highest markup, without so many `offers` at each end, or that `share` if it is more."""
    sizes = np.bincount(stratum)
    ordered, starts = markup[np.lexsort((markup, stratum))], np.cumsum(sizes) - sizes
    trim = np.minimum(np.maximum(offers, share * sizes), _CENTRAL_TRIM * (sizes - 1)).astype(int)
    return ordered[starts + trim], ordered[starts + sizes - 1 - trim]


def offered_neighbours(markup: Floats, stratum: Ints, wanted: Floats) -> tuple[Floats, Floats]:
    """The markups offered in each offer's stratum just below and above its `wanted` one, passing over stray offers.

    Where there is none on a side, the wanted markup stands for it.
    """
    below, above = wanted.copy(), wanted.copy()
    for rows in np.split(np.argsort(stratum), np.cumsum(np.bincount(stratum))[:-1]):
        ordered, strays = np.sort(markup[rows]), int(max(_OUTLYING_OFFERS, MIN_PROPENSITY * len(rows)))
        lower = np.searchsorted(ordered, wanted[rows], side="right") - 1 - strays
        upper = np.searchsorted(ordered, wanted[rows]) + strays
        for into, index in ((below, lower), (above, upper)):
            found = (index >= 0) & (index < len(rows))
            into[rows[found]] = ordered[index[found]]
    return below, above


def relative_distance(markups: Floats, others: Floats, usual: Floats | float) -> Floats:
    """|a - b| over the mean of a and b. It is close to |log(a / b)|, but finite at zero and below."""
    return np.asarray(np.abs(markups - others) / np.maximum((markups + others) / 2, usual / 4))


def relative_rise(markups: Floats, others: Floats, usual: Floats | float) -> Floats:
    """`relative_distance` with a sign: positive where `markups` are the higher."""
    return np.asarray(np.sign(markups - others) * relative_distance(markups, others, usual))
