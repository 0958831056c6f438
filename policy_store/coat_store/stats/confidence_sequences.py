"""An arm's uplift over the live one, with a confidence sequence: an interval that holds however often one looks.

docs/experiments.md gives the method in full, and `benchmarks/experiments.py` measures its error rate and power.
"""

import math
from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple

from coat_store.policy.evidence import Measure

Verdict = Literal["better", "worse", "undecided"]

ERROR_RATE = 0.05
"""The probability that any of a market's arms ever has an interval that misses its true uplift."""
TUNED_LIFT = 0.15
"""The size of lift that the boundary finds soonest. It costs little to be off by a factor of three."""
MIN_EFFECTIVE_UNITS = 10
"""Needed on each side, and with sales on both together. With fewer, means are too far from normal for a verdict."""
_MIN_RELATIVE_VARIANCE = 1e-12
"""Keeps rounding error from deciding between arms in which every unit earns the same."""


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


class Uplift(NamedTuple):
    """The relative gain per offer: 0.07 for 7%. All three are finite, and in revenue at least -1."""

    estimate: float
    low: float
    high: float


class Difference(NamedTuple):
    """The interval of an arm's margin per offer less the live one's, and that one's own, all on one scale."""

    low: float
    high: float
    live: float


class Inference(NamedTuple):
    """What a comparison shows. There is no uplift until both sides have offers and the live one earns something."""

    uplift: Uplift | None
    too_few_units: bool
    measure: Measure = "revenue"
    difference: Difference | None = None
    """In place of an uplift, where the live arm's margin is not clearly above zero."""

    @property
    def verdict(self) -> Verdict:
        if (gain := self.uplift or self.difference) and not self.too_few_units and gain.low > 0:
            return "better"
        return "worse" if self.loses_more_than(0) else "undecided"

    def loses_more_than(self, loss: float) -> bool:
        """Whether the arm is shown to earn less than the live one by more than this share."""
        if self.too_few_units:
            return False
        if self.difference:
            return self.difference.high < -loss * abs(self.difference.live)
        return self.uplift is not None and self.uplift.high < -loss


class Contrast(NamedTuple):
    """The revenue per offer of two arms, as multiples of that of both together, so that it has no currency.

    Where there is a cost, the means are of margin, but still as multiples of that revenue.
    """

    arm_mean: float
    live_mean: float
    variance: float
    """Of the difference of the means, clustered by unit."""
    weight: float
    """Among markets: n_arm n_live / (n_arm + n_live), in offers."""
    arm_units: float
    """Effective units (Kish, 1965): (sum of offers)^2 / sum of offers^2. Few, if a few units have most offers."""
    live_units: float
    selling_units: float
    """The same by revenue, summed over the two arms. Few, if there are few sales."""
    arm_variance: float
    live_variance: float

    @property
    def fewest_units(self) -> float:
        return min(self.arm_units, self.live_units, self.selling_units)


def compare(moments: Moments, arms: int) -> Inference:
    """Compare one arm with the live one. `arms` is how many the experiment has had besides the live one."""
    return compare_pooled([moments], arms)


def compare_pooled(markets: Iterable[Moments], arms: int) -> Inference:
    """Compare like arms with the live ones over several markets. `arms` is how many such comparisons are made.

    The interval is a score interval (Wilson, 1927) for a variance in proportion to the mean. It holds each ratio t with

        (arm_mean - t live_mean)^2 <= boundary^2 t variance
    """
    markets = list(markets)
    contrasts = [contrast for moments in markets if (contrast := contrast_of(moments))]
    if any(moments.gross is not None for moments in markets):
        return _compare_margins(_pool(contrasts), arms) if contrasts else Inference(None, True, "margin")
    if not contrasts or (pooled := _pool(contrasts)).live_mean <= 0:
        return Inference(None, too_few_units=True)
    ratio = pooled.arm_mean / pooled.live_mean
    critical = boundary(pooled.variance / max(pooled.arm_mean, pooled.live_mean) ** 2, arms)
    spread = critical**2 * pooled.variance / pooled.live_mean**2
    high = ratio + spread / 2 + math.sqrt(spread * ratio + spread**2 / 4)
    low = ratio**2 / high  # The roots multiply to ratio^2, and this form cannot round to below 0.
    return Inference(Uplift(ratio - 1, low - 1, high - 1), too_few_units=pooled.fewest_units < MIN_EFFECTIVE_UNITS)


def _compare_margins(contrast: Contrast, arms: int) -> Inference:
    """The comparison in margin, whose variance stays as its mean passes zero. The interval is Fieller's (1954):

        (arm_mean - t live_mean)^2 <= boundary^2 (arm_variance - 2 t covariance + t^2 live_variance)

    It is bounded only if the live arm's margin is clearly above zero. Otherwise the difference, at t = 1, decides.
    """
    arm, live, too_few = contrast.arm_mean, contrast.live_mean, contrast.fewest_units < MIN_EFFECTIVE_UNITS
    squared = boundary(contrast.variance, arms) ** 2
    leading = live**2 - squared * contrast.live_variance
    if live <= 0 or leading <= 0:
        half_width = math.sqrt(squared * contrast.variance)
        return Inference(None, too_few, "margin", Difference(arm - live - half_width, arm - live + half_width, live))
    covariance = (contrast.arm_variance + contrast.live_variance - contrast.variance) / 2
    centre = (arm * live - squared * covariance) / leading
    half_width = math.sqrt(max(centre**2 - (arm**2 - squared * contrast.arm_variance) / leading, 0))
    return Inference(Uplift(arm / live - 1, centre - half_width - 1, centre + half_width - 1), too_few, "margin")


def boundary(variance: float, arms: int) -> float:
    """How many standard errors an uplift with this variance must lie from zero, where a single look would need 1.96.

    It is the normal mixture boundary of an asymptotic confidence sequence (Waudby-Smith, Arbour, Sinha, Kennedy and
    Ramdas, 2021), with precision as its clock and the error rate split among the arms:

        boundary^2 = (1 + 1/s) log((1 + s) / alpha^2),    s = TUNED_LIFT^2 / variance,    alpha = ERROR_RATE / arms
    """
    precision, alpha = TUNED_LIFT**2 / variance, ERROR_RATE / max(arms, 1)
    return math.sqrt((1 + 1 / precision) * math.log((1 + precision) / alpha**2))


class _Side(NamedTuple):
    """One arm's totals under the overlap weights, and its second moments over units."""

    unweighted_offers: int
    offers: float
    revenue: float
    exposure: float
    """Offers times their squared weights, to which the sum of squared residuals is in proportion."""
    revenue_squares: float
    cross_products: float
    offer_squares: float

    @classmethod
    def of(cls, moments: Moments, *, live: bool) -> "_Side":
        count, offers, revenue, exposure = 0, 0.0, 0.0, 0.0
        for period in moments.periods:
            if period.arm_share > 0 and period.live_share > 0:
                weight = (period.arm_share if live else period.live_share) / (period.arm_share + period.live_share)
                offered = period.live_offers if live else period.arm_offers
                count += offered
                offers += weight * offered
                revenue += weight * (period.live_revenue if live else period.arm_revenue)
                exposure += weight**2 * offered
        revenue = max(revenue, 0) if moments.gross is None else revenue
        products, at = moments.products, 2 if live else 0
        return cls(count, offers, revenue, exposure, products[at][at], products[at][at + 1], products[at + 1][at + 1])

    @property
    def mean(self) -> float:
        return self.revenue / self.offers

    @property
    def units(self) -> float:
        return self.offers**2 / self.offer_squares

    @property
    def selling_units(self) -> float:
        return self.revenue**2 / self.revenue_squares if self.revenue_squares > 0 else 0

    def dispersion(self, mean: float) -> float:
        """The sum over units of (revenue - mean x offers)^2, for each offer."""
        squares = self.revenue_squares - 2 * mean * self.cross_products + mean**2 * self.offer_squares
        return max(squares, 0) / self.exposure

    def variance(self, pooled_dispersion: float) -> float:
        """The variance of the mean, by the delta method (Deng, Knoblich and Lu, 2018).

        Revenue is skewed, so a small arm that has missed the rich units has a low mean and too low a variance at once.
        It therefore takes the larger of its own dispersion and that of both arms.
        """
        return max(self.dispersion(self.mean), pooled_dispersion) * self.exposure / self.offers**2


def contrast_of(moments: Moments) -> Contrast | None:
    """The contrast in one market, or None while a side has no offers or neither has revenue."""
    arm, live = _Side.of(moments, live=False), _Side.of(moments, live=True)
    if min(arm.offers, live.offers, arm.offer_squares, live.offer_squares) <= 0:
        return None
    arm_mean, live_mean, offers = arm.mean, live.mean, arm.unweighted_offers + live.unweighted_offers
    arm_part = arm.unweighted_offers / offers
    mean = arm_part * arm_mean + (1 - arm_part) * live_mean
    scale = mean if moments.gross is None else moments.gross
    if scale <= 0:
        return None
    units = max(arm.units + live.units, 2)
    pooled = (arm_part * arm.dispersion(mean) + (1 - arm_part) * live.dispersion(mean)) * units / (units - 1)
    # Units that changed arms with the shares are on both sides.
    by_revenue, by_offers = (row[2] - live_mean * row[3] for row in moments.products[:2])
    covariance = (by_revenue - arm_mean * by_offers) / (arm.offers * live.offers)
    variance = (arm.variance(pooled) + live.variance(pooled) - 2 * covariance) / scale**2
    return Contrast(
        arm_mean=arm_mean / scale,
        live_mean=live_mean / scale,
        variance=max(variance, _MIN_RELATIVE_VARIANCE),
        weight=offers * arm_part * (1 - arm_part),
        arm_units=arm.units,
        live_units=live.units,
        selling_units=arm.selling_units + live.selling_units,
        arm_variance=arm.variance(pooled) / scale**2,
        live_variance=live.variance(pooled) / scale**2,
    )


def _pool(markets: list[Contrast]) -> Contrast:
    """The weighted mean of some markets' contrasts, as in Mantel and Haenszel (1959).

    A mean of the markets' own ratios would be biased upwards by small markets, and weights from their variances would
    favour those with low revenue. Variances add, because each market assigns its units independently.
    """
    if len(markets) == 1:
        return markets[0]
    total = sum(market.weight for market in markets)
    parts = [(market.weight / total, market) for market in markets]
    return Contrast(
        arm_mean=sum(part * market.arm_mean for part, market in parts),
        live_mean=sum(part * market.live_mean for part, market in parts),
        variance=sum(part**2 * market.variance for part, market in parts),
        weight=total,
        arm_units=1 / sum(part**2 / market.arm_units for part, market in parts),
        live_units=1 / sum(part**2 / market.live_units for part, market in parts),
        selling_units=sum(market.selling_units for market in markets),
        arm_variance=sum(part**2 * market.arm_variance for part, market in parts),
        live_variance=sum(part**2 * market.live_variance for part, market in parts),
    )
