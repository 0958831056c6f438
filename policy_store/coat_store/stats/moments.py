"""The sufficient statistics of a comparison of an arm with the live one, which the rollup keeps."""

import math
from collections.abc import Sequence
from typing import NamedTuple


class PeriodTotals(NamedTuple):
    """The offers and revenue of the two arms in one period, with the share of units that each had."""

    arm_share: float
    arm_offers: int
    arm_revenue: float
    live_share: float
    live_offers: int
    live_revenue: float


class Moments(NamedTuple):
    """Totals for each period, and second moments over units.

    A unit may span periods, and move between arms when shares change. So a unit u has one vector for all periods,

        z_u = (revenue in the arm, offers in the arm, revenue in live, offers in live)

    in which a period's offers have its overlap weights: live_share / (arm_share + live_share) in the arm, and
    arm_share / (arm_share + live_share) in live. These give each period the same expected weight on both sides.
    """

    periods: Sequence[PeriodTotals]
    arm_units: int
    """The distinct units with an offer in the arm."""
    live_units: int
    products: Sequence[Sequence[float]]
    """The 4 x 4 matrix sum over u of z_u z_u'."""
    gross: float | None = None
    """Given if revenue is here net of a cost, and so may be negative: both arms' revenue per offer before the cost."""

    @property
    def are_possible(self) -> bool:
        """Whether each side's revenues r over its n units meet the Cauchy-Schwarz bound, (sum r)^2 <= n sum r^2."""
        arm = sum(each.arm_revenue * each.live_share / (each.arm_share + each.live_share) for each in self.periods)
        live = sum(each.live_revenue * each.arm_share / (each.arm_share + each.live_share) for each in self.periods)
        sides = (arm, self.arm_units * self.products[0][0]), (live, self.live_units * self.products[2][2])
        return all(
            total**2 <= most or math.isclose(total**2, most, rel_tol=1e-6, abs_tol=1e-6) for total, most in sides
        )
