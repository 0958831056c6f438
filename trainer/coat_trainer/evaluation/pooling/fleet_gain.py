"""The gain from following a run's recommendations in all its markets, as a share of what they earn and in money.

    gain = sum over promoted markets of earned_i * theta_i

Markets are promoted for estimating high, so a sum of their own estimates would overstate it (the winner's curse). The
pooled posterior of theta does not, since it conditions on everything that the choice was made from (Dawid, 1994). A
market whose margin is too near zero to have a theta adds its own estimate in money.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from coat_store.policy.evidence import Estimate
from coat_store.policy.policy import Policy
from coat_trainer.core.thresholds import MIN_DENOMINATOR_Z, Z_95
from coat_trainer.evaluation.pooling.pools import Pool, is_promoted
from coat_trainer.runs.summary import FleetSummary, MoneyGain


@dataclass(frozen=True)
class MarketSize:
    """A market's logged bookings, and what they earned: their revenue, less any cost."""

    currency: str
    bookings: int
    earned: float
    margin_error: float | None = None
    """The standard error of `earned`, if the market has a cost."""


def fleet_gain(
    pools: Sequence[Pool], sizes: Mapping[str, MarketSize], weeks: float | None, policies: Iterable[Policy] = ()
) -> FleetSummary:
    """The gain over all the markets of `sizes`, of which those that are not promoted add nothing.

    Money is for a week of a log that lasted `weeks`, or else for 1,000 bookings. No exchange rate is known, so in the
    relative uplift each currency counts by its share of bookings. `policies` are all the run's, pooled or not.
    """
    sizes, unpooled = _with_margins(pools, sizes, policies)
    money, has_uplift = [], True
    shares: dict[str, float] = {}
    all_bookings = sum(size.bookings for size in sizes.values())
    for currency in sorted({size.currency for size in sizes.values()}):
        own = {market: size for market, size in sizes.items() if size.currency == currency}
        bookings, earned = sum(size.bookings for size in own.values()), sum(size.earned for size in own.values())
        gain = _promoted_sum(pools, unpooled, sizes, dict.fromkeys(own, 1 / (weeks or bookings / 1000)))
        money.append(MoneyGain(currency=currency, per="week" if weeks else "1000_bookings", gain=gain))
        errors = [size.margin_error for size in own.values() if size.margin_error is not None]
        if earned > MIN_DENOMINATOR_Z * np.linalg.norm(errors):
            shares |= dict.fromkeys(own, bookings / all_bookings / earned)
        elif errors and gain.high:
            has_uplift = False
    return FleetSummary(
        measure="revenue" if all(size.margin_error is None for size in sizes.values()) else "margin",
        uplift=_promoted_sum(pools, unpooled, sizes, shares) if has_uplift else None,
        money=tuple(money),
    )


def _with_margins(
    pools: Sequence[Pool], sizes: Mapping[str, MarketSize], policies: Iterable[Policy]
) -> tuple[dict[str, MarketSize], dict[str, Estimate]]:
    """The sizes with each live table's margin, and the gain per booking of the promoted markets that no pool has.

    Older prices in a log may have left far less margin than the live table, which the relative gain is a share of.
    """
    revised, unpooled = dict(sizes), {}
    pooled = {policy.market for pool in pools for policy in pool.policies}
    for policy in policies:
        if (evidence := policy.evidence) is None or evidence.measure != "margin":
            continue
        live, size, compared = evidence.live, sizes[policy.market], evidence.live or evidence.performance
        if live and live.gain and live.uplift and live.uplift.estimate:
            revised[policy.market] = replace(size, earned=size.bookings * live.gain.estimate / live.uplift.estimate)
        if compared and compared.gain and is_promoted(policy) and policy.market not in pooled:
            unpooled[policy.market] = compared.gain
    return revised, unpooled


def _promoted_sum(
    pools: Sequence[Pool],
    unpooled: Mapping[str, Estimate],
    sizes: Mapping[str, MarketSize],
    scales: Mapping[str, float],
) -> Estimate:
    """The sum of the promoted markets' gains in money, each times its scale, with its 95% interval."""
    total = variance = 0.0
    weights = {market: sizes[market].earned * scale for market, scale in scales.items()}
    for pool in pools:
        promoted = [is_promoted(policy) for policy in pool.policies]
        weight = np.array([weights.get(policy.market, 0.0) for policy in pool.policies]) * promoted
        total += float(pool.mean @ weight)
        variance += float(np.square(pool.covariance_root @ weight).sum())
    for market, gain in unpooled.items():
        bookings = sizes[market].bookings * scales.get(market, 0.0)
        total += bookings * gain.estimate
        variance += (bookings * (gain.high - gain.low) / 2 / Z_95) ** 2
    half_width = Z_95 * np.sqrt(variance)
    return Estimate(estimate=total, low=total - half_width, high=total + half_width)
