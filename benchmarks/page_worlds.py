"""Simulated pages of several products, with known demand. A booking buys one basket of them, or nothing.

Markups are arrays of products x bookings, with NaN where a product is sold out.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise, product

import numpy as np
import polars as pl
from scipy.special import expit, softmax
from scipy.stats import gamma, norm

from coat_store.policy.bulk_matching import match_rows
from coat_store.policy.matching import Matcher
from coat_store.policy.policy import Policy
from coat_trainer.core.arrays import Floats

MARKET = "JFK-LAX"
FLIGHT = 20
"""The bookings of one flight, which share an arm."""
_MOVES, _MOVE_SHARES = np.array([0, -0.2, -0.1, 0.1, 0.2]), np.array([0.4, 0.15, 0.15, 0.15, 0.15])
_LOOKING = 0.25  # The share of bookings that would buy anything at some price.
_KINDS = pl.DataFrame({"days": [3, 14, 40]}).join(pl.DataFrame({"fare": ["basic", "main", "flex"]}), how="cross")
_KINDS = _KINDS.join(pl.DataFrame({"channel": ["web", "app"]}), how="cross")
_FEATURES = """[features]
days = { type = "number", cuts = [7, 21] }
fare = { type = "category" }
channel = { type = "category" }
[prices]
step = 5
"""

Chances = Callable[[Floats, Floats], Floats]
"""From the bookings' relative wealth and their markups to the probability of each basket, as baskets x bookings."""


def _wealth(bookings: pl.DataFrame) -> Floats:
    by_fare = pl.col("fare").replace_strict({"basic": -0.12, "main": 0.0, "flex": 0.15})
    return bookings.select((by_fare + 0.3 * (pl.col("days") / -14).exp() - 0.1).exp()).to_series().to_numpy()


def _utilities(worth: Sequence[float], wealth: Floats, markups: Floats, noise: float) -> Floats:
    return np.nan_to_num((np.outer(worth, wealth) - markups) / (noise * wealth), nan=-500)


def nested_logit(worth: Sequence[float], nest: float) -> Chances:
    def chances(wealth: Floats, markups: Floats) -> Floats:
        within = _utilities(worth, wealth, markups, 0.4 * worth[0]) / nest
        return _LOOKING * expit(nest * np.logaddexp.reduce(within)) * softmax(within, axis=0)

    return chances


def vertical(quality: Sequence[float], noise: float) -> Chances:
    """All agree on the tiers' order, and differ in what a better one is worth (Mussa and Rosen, 1978)."""
    tastes = np.exp(0.45 * norm.ppf((np.arange(40) + 0.5) / 40))

    def chances(wealth: Floats, markups: Floats) -> Floats:
        each = (_utilities(np.multiply(quality, taste), wealth, markups, noise) for taste in tastes)
        return _LOOKING * np.mean([softmax(np.vstack([own, 0 * wealth]), axis=0)[:-1] for own in each], axis=0)

    return chances


def budget(wealth: Floats, markups: Floats) -> Floats:
    """Each buys the better tier if it is within a budget, and else the other if that is."""
    low, high = gamma.sf(markups, 4, scale=45 * wealth)
    return _LOOKING * np.array([np.maximum(low - 0.8 * high, 0), 0.8 * high])


def pair(worth: Sequence[float], together: float) -> Chances:
    """Either product, or both. `together` is what the second adds to the utility of the first."""

    def chances(wealth: Floats, markups: Floats) -> Floats:
        first, second = (_utilities([own], wealth, row, 0.4 * own)[0] for own, row in zip(worth, markups, strict=True))
        first, second = first - 1.5 - together / 2, second - 1.5 - together / 2
        return softmax([first, second, first + second + together, 0 * wealth], axis=0)[:-1]

    return chances


@dataclass(frozen=True)
class PageWorld:
    """The products of one market, from the lowest tier up."""

    old: Mapping[str, int]
    """Each product's markup today."""
    chances: Chances
    gap: int | None = None
    """That of a ladder between each tier and the next."""
    may_buy_both: bool = False
    sold_out: float = 0.0
    """The share of flights that lack the last product."""
    starts_best: bool = False
    """Whether today's tables have the best markups for each kind of booking, in place of `old`."""

    @property
    def baskets(self) -> Floats:
        """What a shopper may buy: a row for each basket, with 1 in the column of each product in it."""
        return np.vstack([np.eye(len(self.old)), *([np.ones(len(self.old))] if self.may_buy_both else [])])

    def config(self, alone: str | None = None) -> str:
        """The TOML for all the products, or for one that knows of no other."""
        columns = '[columns]\nmarket = "market"\nmarkup = "markup"\naccepted = "accepted"\n'
        if alone:
            return f'product = "{alone}"\n{columns}{_FEATURES}'
        rungs = (
            f'[[ladder]]\nlower = "{low}"\nupper = "{high}"\ngap = {self.gap}\n' for low, high in pairwise(self.old)
        )
        return f'{columns}product = "product"\nbooking = "cart"\n{_FEATURES}{"".join(rungs) if self.gap else ""}'

    def draw_bookings(self, count: int, random: np.random.Generator) -> pl.DataFrame:
        return _KINDS[random.integers(0, len(_KINDS), count)].with_columns(market=pl.lit(MARKET))

    def probabilities(self, bookings: pl.DataFrame, markups: Floats) -> Floats:
        return self.chances(_wealth(bookings), markups)

    def revenue(self, bookings: pl.DataFrame, markups: Floats) -> Floats:
        """What each booking is expected to spend."""
        lacking = np.vstack([markups[:-1], np.nan * markups[-1]])
        cases = [(markups, 1 - self.sold_out), *([(lacking, self.sold_out)] if self.sold_out else [])]
        return sum(
            share * (self.probabilities(bookings, each) * (self.baskets @ np.nan_to_num(each))).sum(axis=0)
            for each, share in cases
        )

    def sell(self, bookings: pl.DataFrame, markups: Floats, random: np.random.Generator) -> Floats:
        """Products x bookings: 1 where it is bought."""
        basket = (random.random(len(bookings)) > self.probabilities(bookings, markups).cumsum(axis=0)).sum(axis=0)
        return np.vstack([self.baskets, np.zeros(len(self.old))])[basket].T

    def keeps_ladder(self, markups: Floats) -> Floats:
        return (np.diff(markups, axis=0) >= (self.gap or -np.inf)).all(axis=0)

    def choices(self, reach: float) -> Floats:
        """Products x choices: the markups in steps of 5, within that factor of the old ones, that keep the ladder."""
        ends = (5 * np.round([each / reach / 5, each * reach / 5]) for each in self.old.values())
        every = np.array(list(product(*(np.arange(low, high + 1, 5) for low, high in ends)))).T
        return every[:, self.keeps_ladder(every)]

    def best(self, bookings: pl.DataFrame) -> Floats:
        """The best markups for each booking."""
        kinds, choices = bookings.unique(maintain_order=True), self.choices(2 if len(self.old) < 3 else 1.6)
        best = [self.revenue(kinds[[kind] * choices.shape[1]], choices).argmax() for kind in range(len(kinds))]
        found = bookings.join(kinds.with_columns(best=np.array(best)), on=kinds.columns, maintain_order="left")
        return choices[:, found["best"]]

    def today(self, bookings: pl.DataFrame) -> Floats:
        return self.best(bookings) if self.starts_best else np.outer(list(self.old.values()), np.ones(len(bookings)))

    def table(self) -> pl.DataFrame:
        """Today's rule table."""
        kinds = _KINDS.filter(channel="web").drop("channel") if self.starts_best else _KINDS[:1]
        bands = pl.col("days").replace_strict({3: "under 7", 14: "7 to under 21", 40: "21 and over"})
        rules = kinds.select(bands, "fare") if self.starts_best else kinds.select()
        tables = []
        for name, markups in zip(self.old, self.today(kinds).astype(int), strict=True):
            own = pl.DataFrame({"rule": [*map(str, range(1, len(markups) + 1)), "default"]})
            ends = markups.min() if name == next(iter(self.old)) else markups.max()
            own = own.with_columns(markup=np.append(markups, ends), product=pl.lit(name), market=pl.lit(MARKET))
            tables.append(own.hstack(pl.concat([rules, rules.clear(1)])) if self.starts_best else own)
        return pl.concat(tables)

    def draw_log(self, count: int, seed: int) -> pl.DataFrame:
        """A row for each offer. On 60% of flights each markup is moved by up to 20%, apart from the others."""
        random, flight = np.random.default_rng(seed), np.arange(count) // FLIGHT
        bookings = self.draw_bookings(count, random)
        arms = random.choice(len(_MOVES), (len(self.old), flight[-1] + 1), p=_MOVE_SHARES)[:, flight]
        markups = 5 * np.round(self.today(bookings) * (1 + _MOVES[arms]) / 5)
        markups[-1, (random.random(flight[-1] + 1) < self.sold_out)[flight]] = np.nan
        shared = bookings.with_columns(cart=np.arange(count), quote_unit=flight)
        return pl.concat(
            shared.with_columns(product=pl.lit(name), markup=own, accepted=sold.astype(int), quote_propensity=shares)
            for name, own, sold, shares in zip(
                self.old, markups, self.sell(bookings, markups, random), _MOVE_SHARES[arms], strict=True
            )
        ).drop_nans("markup")

    def priced(self, policies: Sequence[Policy], bookings: pl.DataFrame) -> Floats:
        """The markups under a policy for each product."""
        matchers = {each.product: Matcher(each) for each in policies}
        return np.array([match_rows(matchers[name], bookings)["quoted_markup"].cast(float) for name in self.old])


_CABINS = PageWorld({"premium": 100, "business": 180}, nested_logit([115, 200], 0.35), gap=40)
WORLDS = {
    "nested logit": _CABINS,
    "sold out": replace(_CABINS, sold_out=0.4),
    "vertical": replace(_CABINS, chances=vertical([110, 165], 10)),
    "budget": replace(_CABINS, chances=budget),
    "three tiers": PageWorld({"legroom": 50, "premium": 100, "business": 180}, vertical([65, 115, 170], 12), gap=25),
    "complement": PageWorld({"lounge": 60, "fast track": 40}, pair([85, 58], 3), may_buy_both=True),
    "unrelated": PageWorld({"bag": 40, "seat": 60}, pair([70, 60], 0), may_buy_both=True),
    "already best": replace(_CABINS, starts_best=True),
}
