"""The markups that would earn most on each page, were there no tables. The search for tables starts from them.

Substitutes gain most by moving together, and a binding ladder lets neither move alone. Taking turns between the
products would creep along such a ridge, or stop on it. So this is a pattern search (Hooke and Jeeves, 1961), which also
moves all the markups at once, and in which a markup pushes those above or below it on the ladder.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from coat_trainer.core.arrays import Bools, Floats, Ints
from coat_trainer.demand.extrapolation_penalty import CONFINED
from coat_trainer.demand.page import Page

_STEPS = (0.16, 0.16, 0.08, 0.04, 0.02)  # Each as a share of the markup. More go further, and take longer.
_BREACH_COST = 3.0  # A breach of the ladder costs its size this many times on each sale, which is more than it gains.
_TIGHT = 0.02  # Of the usual markup. A rung with less slack binds.


class Step(NamedTuple):
    """A rung of the ladder between two of a page's products, by their places."""

    lower: int
    upper: int
    ratio: float
    gap: float

    def slack(self, markups: Floats) -> Floats:
        """It is infinite on a page that lacks one of the two."""
        slack = markups[self.upper] - self.ratio * markups[self.lower] - self.gap
        return np.asarray(np.where(np.isnan(slack), np.inf, slack))


@dataclass(frozen=True)
class Sample:
    """Some pages, with what their markups may be. Arrays of markups are products x these pages."""

    page: Page
    pages: Ints
    fold: int | None
    """Whose models predict, or None for each page's own."""
    low: Floats
    high: Floats
    ladder: Sequence[Step]
    wanted: Bools
    """The products whose earnings the markups can move."""
    confined: bool
    """Whether a price level that was never tested is discounted."""

    def take(self, columns: Ints, fold: int | None) -> "Sample":
        bounds = self.low[:, columns], self.high[:, columns]
        return Sample(self.page, self.pages[columns], fold, *bounds, self.ladder, self.wanted, self.confined)

    def earnings(self, markups: Floats, *, with_ladder: bool = True) -> Floats:
        """Each page's expected margin, less penalties for breaking the ladder and for untested price levels."""
        page = self.page
        sales, index = page.predict(markups, self.pages, self.fold, self.wanted)
        parts = (sales := sales / page.excess(sales)) * page.sale_values(markups, self.pages)
        if self.confined:
            parts += np.abs(parts) * np.expm1(-CONFINED.above * np.abs(page.untested(index, self.pages)))
        breach = sum(np.maximum(-step.slack(markups), 0) for step in self.ladder if with_ladder)
        return np.asarray(parts.sum(axis=0) - _BREACH_COST * breach * sales.sum(axis=0))

    def pushed(self, markups: Floats, movable: Bools, *, rising: Bools | bool, tight: Sequence[Bools] = ()) -> Floats:
        """The markups with the ladder mended by the `movable` products, as far as their bounds allow.

        Where markups are `rising` the upper product gives way, and elsewhere the lower. Where a rung is `tight`, the
        other one comes along too, so that it stays so.
        """
        markups = markups.copy()
        for _ in self.ladder:
            for number, step in enumerate(self.ladder):
                slack = step.slack(markups)
                breach, spare = np.minimum(slack, 0), np.where(tight[number], np.maximum(slack, 0), 0) if tight else 0
                for product, move in (
                    (step.upper, np.where(rising, -breach, -spare)),
                    (step.lower, np.where(rising, spare, breach) / step.ratio),
                ):
                    if movable[product]:
                        markups[product] = np.clip(markups[product] + move, self.low[product], self.high[product])
        return markups

    def tight(self, markups: Floats) -> list[Bools]:
        return [step.slack(markups) < _TIGHT * self.page.usual[step.upper, self.pages] for step in self.ladder]


def best_markups(sample: Sample, today: Floats, movable: Bools, switching: float) -> Floats:
    """Each page's best markups within the bounds. It keeps `today`'s unless they gain the share `switching`."""
    start = np.where(movable[:, None], np.clip(today, sample.low, sample.high), today)
    best, earned = start, (at_start := sample.earnings(start))
    directions = [*np.eye(len(movable))[movable], *([movable * 1.0] if movable.sum() > 1 else [])]
    scale = np.maximum(np.abs(start), sample.page.usual[:, sample.pages] / 4)
    for step in _STEPS:
        for direction in directions:
            for sign in (1, -1):
                trial = np.clip(best + sign * step * direction[:, None] * scale, sample.low, sample.high)
                trial = sample.pushed(np.where(movable[:, None], trial, best), movable, rising=sign > 0)
                trial = sample.pushed(trial, movable, rising=sign < 0)  # Where the pushed one has met its bound.
                its_earned = sample.earnings(trial)
                best, earned = np.where(its_earned > earned, trial, best), np.maximum(its_earned, earned)
    return np.where(earned - at_start > switching * np.abs(at_start), best, start)
