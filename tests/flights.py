"""Simulated experiments on flights that differ widely, many at once, as the `Moments` of each day's look."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from coat_store.stats.confidence_sequences import Moments, PeriodTotals


@dataclass(frozen=True)
class Flights:
    """A market. Its flights' offers, conversions and markups are independent and lognormal, with these sigmas."""

    per_day: int = 10
    selling_days: int = 1
    offers: float = 100
    conversion: float = 0.1
    size_sigma: float = 0.6
    conversion_sigma: float = 0.5
    markup_sigma: float = 0.3
    season: float = 0.0
    """How far conversion swings, in every flight together, over a cycle of eight weeks."""


@dataclass(frozen=True)
class Look:
    """All the experiments at the end of one day."""

    offers: np.ndarray
    """So far, in all arms of each experiment."""
    shares: list[tuple[float, float]]
    """The share of each tested arm and that of the live one, in each period."""
    totals: np.ndarray
    """Revenue and offers, by experiment, arm (live first) and period."""
    units: np.ndarray
    products: np.ndarray

    def moments(self, experiment: int, arm: int = 1) -> Moments:
        own, live = self.totals[experiment, arm].tolist(), self.totals[experiment, 0].tolist()
        periods = [
            PeriodTotals(share, int(offers), revenue, live_share, int(live_offers), live_revenue)
            for (share, live_share), (revenue, offers), (live_revenue, live_offers) in zip(
                self.shares, own, live, strict=True
            )
        ]
        return Moments(periods, *self.units[experiment, arm - 1].tolist(), self.products[experiment, arm - 1].tolist())


def daily_looks(
    flights: Flights, shares: Sequence[float], *, experiments: int, arms: int = 1, lift: float = 0, seed: int = 0
) -> Iterator[Look]:
    """Run experiments for a day for each of `shares`, which is what each of `arms` tested arms has on that day.

    A flight keeps its lot, so a rise in the shares moves some from the live arm in the middle of their selling.
    """
    rng, shape = np.random.default_rng(seed), (experiments, flights.per_day)

    def lognormal(mean: float, sigma: float) -> np.ndarray:
        return mean * rng.lognormal(-(sigma**2) / 2, sigma, shape)

    on_sale = (experiments, flights.per_day * flights.selling_days)
    lot, size, conversion, markup = np.zeros((4, *on_sale))
    vectors = np.zeros((experiments, arms, on_sale[1], 4))
    departed_products, departed_units = np.zeros((experiments, arms, 4, 4)), np.zeros((experiments, arms, 2), int)
    totals, periods = np.zeros((experiments, arms + 1, 0, 2)), []
    for day, share in enumerate(shares):
        live_share = 1 - arms * share
        if not periods or periods[-1][0] != share:
            periods = [*periods, (share, live_share)]
            totals = np.pad(totals, ((0, 0), (0, 0), (0, 1), (0, 0)))

        first = day % flights.selling_days * flights.per_day
        new = slice(first, first + flights.per_day)
        departed_products += _products(vectors[:, :, new])
        departed_units += _units(vectors[:, :, new])
        vectors[:, :, new] = 0
        lot[:, new] = rng.random(shape) * arms
        size[:, new] = lognormal(flights.offers / flights.selling_days, flights.size_sigma)
        conversion[:, new] = lognormal(flights.conversion, flights.conversion_sigma)
        markup[:, new] = lognormal(100, flights.markup_sigma)

        arm_of = np.where(lot % 1 < arms * share, lot.astype(int) + 1, 0)
        offers = rng.poisson(size)
        sales = rng.binomial(offers, np.minimum(conversion * (1 + flights.season * np.sin(day * 2 * np.pi / 56)), 1))
        sold = np.stack([sales * markup * np.where(arm_of > 0, 1 + lift, 1), offers], axis=-1)
        by_arm = sold[:, None] * (arm_of[:, None] == np.arange(arms + 1)[:, None])[..., None]
        totals = totals.copy()
        totals[:, :, -1] += by_arm.sum(axis=2)
        vectors[..., :2] += by_arm[:, 1:] * (live_share / (share + live_share))
        vectors[..., 2:] += by_arm[:, :1] * (share / (share + live_share))
        units, products = departed_units + _units(vectors), departed_products + _products(vectors)
        yield Look(totals[..., 1].sum(axis=(1, 2)), periods, totals, units, products)


def _products(vectors: np.ndarray) -> np.ndarray:
    return vectors.swapaxes(-1, -2) @ vectors


def _units(vectors: np.ndarray) -> np.ndarray:
    return np.count_nonzero(vectors[..., 1::2], axis=2)
