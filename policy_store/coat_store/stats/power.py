"""Power analysis: how many offers an experiment needs before it shows a given lift."""

import math
from statistics import NormalDist
from typing import NamedTuple, Self

from coat_store.stats.confidence_sequences import MIN_EFFECTIVE_UNITS, Moments, boundary, contrast_of

POWER = 0.8
UNIT_SPREAD = 0.6
"""The coefficient of variation assumed for units' true revenue per offer, and for their numbers of offers."""
_FIXED_POINT_STEPS = 20
"""The boundary changes with the log of the variance, so its fixed point is reached in a few."""


class Noise(NamedTuple):
    """How noisy a market's revenue per offer is. Over n offers, its relative variance is `dispersion / n`."""

    dispersion: float
    offers_per_unit: float
    """For each effective unit, so more than the plain mean where units differ in size."""

    @classmethod
    def assumed(cls, conversion: float, offers_per_unit: float) -> Self:
        """The noise of single sales, plus that between units (Eldridge, Ashby and Kerry, 2006), with s = UNIT_SPREAD:

        dispersion = (1 + s^2) / conversion - 1 + (m - 1) s^2,    m = 1 + (offers_per_unit - 1) (1 + s^2)
        """
        spread = UNIT_SPREAD**2
        others = (offers_per_unit - 1) * (1 + spread)
        return cls((1 + spread) / conversion - 1 + others * spread, 1 + others)

    @classmethod
    def measured(cls, moments: Moments) -> Self | None:
        """The noise in an earlier comparison, or None if it had too few units to tell."""
        contrast = contrast_of(moments)
        if contrast is None or contrast.fewest_units < MIN_EFFECTIVE_UNITS:
            return None
        per_unit = contrast.weight * (1 / contrast.arm_units + 1 / contrast.live_units)
        return cls(contrast.weight * contrast.variance, per_unit)


def offers_needed(noise: Noise, lift: float, *, share: float, live_share: float, arms: int) -> int:
    """The market's offers, in all arms, by which an arm with this true lift is called better four times in five.

    It solves for the relative variance v at which the estimate lies beyond the boundary with that probability,

        lift / (1 + lift / 2) = (boundary(v) + z_0.8) sqrt(v),    v = dispersion (1 / share + 1 / live_share) / offers

    and errs on the long side, because an earlier look may have crossed the boundary already.
    """
    difference, margin = lift / (1 + lift / 2), NormalDist().inv_cdf(POWER)
    variance = difference**2
    for _ in range(_FIXED_POINT_STEPS):
        variance = (difference / (boundary(variance, arms) + margin)) ** 2
    for_power = noise.dispersion * (1 / share + 1 / live_share) / variance
    for_units = MIN_EFFECTIVE_UNITS * noise.offers_per_unit / min(share, live_share)
    return math.ceil(max(for_power, for_units))
