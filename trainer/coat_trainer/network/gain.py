"""The gain of several markets' tables together, from the sums of their held-out scores.

Market j has the gain D_j over the baseline B_j, each scaled to its logged bookings. With R = sum D_j / sum B_j,

    s^2        = sum_j sum_g (D_jg - R * B_jg)^2,    over its groups g
    u^2        = sum_j unseen_j + (sum_j e_j)^2 + (0.1 * sum_j M_j)^2
    half-width = 1.96 * sqrt(s^2 + u^2 + 2 * c * s * u) + sum_j bound_j

This is the interval of `evaluation.uplift`. The bias that a market's weights leave has the standard deviation e_j. The
markets share an outcome model, so those biases add up, and no number of markets averages them away. A model's error
also grows with the gain M_j that it expects, and the weights mend only a part of it.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from coat_store.policy.evidence import Estimate
from coat_trainer.core.arrays import Floats
from coat_trainer.core.thresholds import MIN_DENOMINATOR_Z, sampling_half_width
from coat_trainer.runs.summary import FleetSummary, HeldOutTotals, MoneyGain

_MODELLED_ERROR = 0.1  # Of the modelled gain. Without it, about 6% of the intervals in simulated networks lie too high.


class MarketSize(NamedTuple):
    """A market's logged bookings, and what they earned: their revenue, less any cost."""

    bookings: int
    earned: float
    margin_error: float | None = None
    """The standard error of `earned`, if the market has a cost."""


@dataclass(frozen=True)
class JointGain:
    """What some markets' tables gain together, in money over the logged bookings."""

    gain: Estimate
    driver_loss: float
    """How much of it a hidden driver could take."""
    bookings: int
    baseline: float
    baseline_error: float
    parts: Mapping[str, float]
    """Each product's part of `gain.estimate`."""

    @property
    def has_share(self) -> bool:
        """Whether the baseline earns enough for a share of it to have meaning."""
        return self.baseline > MIN_DENOMINATOR_Z * self.baseline_error


def joint_gain(totals: Sequence[HeldOutTotals], sizes: Mapping[str, MarketSize]) -> JointGain:
    """The gain in all the markets of `sizes`. Those without totals keep their prices, and earn what they logged."""
    scale = np.array([sizes[each.market].bookings / each.weight for each in totals])

    def scaled(name: str, power: int = 1) -> Floats:
        return np.asarray([getattr(each, name) for each in totals] * scale**power)

    changed = {each.market for each in totals}
    kept = [size for market, size in sizes.items() if market not in changed]
    gain, baseline = scaled("gain").sum(), scaled("baseline").sum() + sum(size.earned for size in kept)
    gains, products, baselines = (scaled(name, 2).sum() for name in ("gain_squares", "products", "baseline_squares"))
    baseline_error = np.sqrt(baselines + sum((size.margin_error or 0) ** 2 for size in kept))
    ratio = gain / baseline if baseline > MIN_DENOMINATOR_Z * baseline_error else 0.0
    observed = np.sqrt(max(gains - 2 * ratio * products + ratio**2 * baselines, 0))
    modelled = _MODELLED_ERROR * scaled("expected_gain").sum() if len(totals) > 1 else 0.0
    unseen = np.sqrt(scaled("unseen_variance", 2).sum() + scaled("bias_error").sum() ** 2 + modelled**2)
    half_width = sampling_half_width(observed, unseen) + scaled("bias_bound").sum()
    return JointGain(
        gain=Estimate(estimate=gain, low=gain - half_width, high=gain + half_width),
        driver_loss=max(scaled("driver_loss").sum(), 0),
        bookings=sum(size.bookings for size in sizes.values()),
        baseline=baseline,
        baseline_error=baseline_error,
        parts=_by_product((each.parts, factor) for each, factor in zip(totals, scale.tolist(), strict=True)),
    )


def fleet_summary(gains: Sequence[tuple[str, JointGain]], weeks: float | None, *, has_cost: bool) -> FleetSummary:
    """The gain of all a run's networks, each given with its currency.

    Money is for a week of a log that lasted `weeks`, or else for 1,000 bookings. No exchange rate is known, so in the
    relative uplift each currency counts by its share of bookings.
    """
    money, shares, has_uplift = [], [], True
    all_bookings = sum(each.bookings for _, each in gains)
    for currency in sorted({currency for currency, _ in gains}):
        own = [each for its, each in gains if its == currency]
        bookings, baseline = sum(each.bookings for each in own), sum(each.baseline for each in own)
        gain = _sum(each.gain for each in own)
        periods, per = (weeks, "week") if weeks else (bookings / 1000, "1000_bookings")
        parts = _by_product((each.parts, 1 / periods) for each in own)
        money.append(MoneyGain(currency=currency, per=per, gain=gain.divided(periods), parts=parts))
        if baseline > MIN_DENOMINATOR_Z * np.linalg.norm([each.baseline_error for each in own]):
            shares.append(gain.divided(baseline * all_bookings / bookings))
        elif gain.high:
            has_uplift = False
    uplift = _sum(shares) if has_uplift else None
    return FleetSummary(measure="margin" if has_cost else "revenue", uplift=uplift, money=tuple(money))


def _by_product(parts: Iterable[tuple[Mapping[str, float], float]]) -> dict[str, float]:
    """Each product's sum over some parts, each times its factor."""
    sums: dict[str, float] = {}
    for own, factor in parts:
        sums |= {product: sums.get(product, 0) + factor * part for product, part in own.items()}
    return sums


def _sum(estimates: Iterable[Estimate]) -> Estimate:
    """The sum of independent estimates."""
    parts = np.array([(each.estimate, each.estimate - each.low, each.high - each.estimate) for each in estimates])
    parts = parts.reshape(-1, 3)
    total, (below, above) = parts[:, 0].sum(), np.linalg.norm(parts[:, 1:], axis=0)
    return Estimate(estimate=total, low=total - below, high=total + above)
