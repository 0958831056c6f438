"""The demand for a page of products: each product's outcome model, which sees the others' markups.

Markups are arrays of products x pages, with NaN where a product was sold out or not shown. It stays so under any table.

A product responds to another's markup if its cross elasticity is clearly not zero, or if nobody buys both. Otherwise
that markup is held as it was logged, so that noise in a dear product's model cannot move a cheap product's prices.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import permutations
from typing import NamedTuple

import numpy as np

from coat_trainer.core.arrays import Bools, Floats, Ints
from coat_trainer.demand.cross_fitting import Demand
from coat_trainer.demand.nested import NestedModel
from coat_trainer.demand.overlap import offered_range, relative_rise
from coat_trainer.demand.training_data import FOLDS
from coat_trainer.offers.offers import Offers, OnPage, beside_name

_RESPONSE_Z = 2.5  # Lower follows weaker cross effects, and more noise.
_STEP = 0.1  # Of a markup, each way.
_SAMPLE_PAGES = 5_000  # The models' predictions have no sampling noise, so few are enough.
_TINY = 1e-9


class Prediction(NamedTuple):
    """What the outcome models make of some pages' markups, as products x pages."""

    sales: Floats
    price_index: Floats
    """Of a product that has rivals, and else NaN."""


class CrossEffects(NamedTuple):
    """How each product (row) responds to each other's markup (column)."""

    elasticity: Floats
    error: Floats
    """The elasticity's approximate standard error."""
    exclusive: Bools
    """Whether a booking buys at most one of the two."""
    diversion: Floats
    """The sales that the row's product gains for each that the column's loses (Farrell and Shapiro, 2010)."""
    in_step: Floats
    """The correlation of the two markups among like bookings."""

    @property
    def responds(self) -> Bools:
        return np.asarray(self.exclusive | (np.abs(self.elasticity) > _RESPONSE_Z * self.error))


@dataclass(frozen=True)
class Page:
    """One market's products, with the demand that was fitted to each one's deciding offers."""

    names: Sequence[str]
    offers: Sequence[Offers]
    demands: Sequence[Demand]

    @cached_property
    def pages(self) -> list[Ints]:
        """For each product, the page of each of its offers."""
        numbers = [_on_page(offers).number for offers in self.offers]
        distinct = np.unique(np.concatenate(numbers))
        return [np.searchsorted(distinct, each) for each in numbers]

    def __len__(self) -> int:
        return max(int(each[-1]) for each in self.pages) + 1

    def spread(self, values: Sequence[Floats | Ints | Bools], absent: float = np.nan) -> Floats:
        """A value for each product's offers, as products x pages."""
        spread = np.full((len(values), len(self)), absent, dtype=float)
        for row, pages, own in zip(spread, self.pages, values, strict=True):
            row[pages] = own
        return spread

    @cached_property
    def offer(self) -> Ints:
        """Products x pages: the place among the product's offers, or -1."""
        return self.spread([np.arange(len(each)) for each in self.offers], -1).astype(np.intp)

    @cached_property
    def logged(self) -> Floats:
        return self.spread([each.markup for each in self.offers])

    @cached_property
    def usual(self) -> Floats:
        return self.spread([_on_page(each).usual for each in self.offers])

    @cached_property
    def weight(self) -> Floats:
        """Each page's recency weight."""
        weights = [demand.data.sample_weight * demand.data.design_effect for demand in self.demands]
        return np.asarray(self.spread(weights, 0).max(axis=0))

    @cached_property
    def members(self) -> tuple[tuple[str, ...], Ints]:
        """As in `Offers`."""
        members = [offers.members for offers in self.offers]
        names = tuple(dict.fromkeys(name for own, _ in members for name in own))
        codes = [np.array([names.index(name) for name in own])[member] for own, member in members]
        return names, self.spread(codes, 0).max(axis=0).astype(np.intp)

    @cached_property
    def _turn(self) -> Ints:
        return np.asarray(self.spread([np.asarray(each.turn) for each in self.offers], 0).max(axis=0), dtype=np.intp)

    @cached_property
    def fold(self) -> Ints:
        return self._turn % FOLDS

    @cached_property
    def groups(self) -> Ints:
        """Each page's group. In one market, each group has a turn of its own."""
        names, member = self.members
        return np.asarray(np.unique(self._turn * len(names) + member, return_inverse=True)[1])

    @cached_property
    def order(self) -> Ints:
        return np.random.default_rng(0).permutation(len(self))

    @cached_property
    def effects(self) -> CrossEffects:
        """The models' cross elasticities at the logged markups, and what the log could show of them."""
        count, pages = len(self.names), np.sort(self.order[:_SAMPLE_PAGES])
        elasticity, diversion, in_step = np.zeros((3, count, count))
        error = np.full((count, count), np.inf)
        exclusive = np.array(
            [[beside_name(name) in _on_page(each).rivals for name in self.names] for each in self.offers]
        )
        everything = ~np.eye(count, dtype=bool)
        for other in range(count):
            # The steps stay among the logged markups, so that the slope is not an extrapolation.
            relative = self.logged[other] / self.usual[other]
            ends = np.nanquantile(relative, [0.01, 0.99])
            moved = [np.clip(relative[pages] + step, *ends) for step in (_STEP, -_STEP)]
            dearer, cheaper = (self.logged[:, pages] for _ in moved)
            dearer[other], cheaper[other] = (each * self.usual[other, pages] for each in moved)
            high, low = (
                self.predict(each, pages, None, np.ones(count, dtype=bool), everything).sales
                for each in (dearer, cheaper)
            )
            change, exposure = (high - low).sum(axis=1), (high + low) @ np.nan_to_num(moved[0] - moved[1]) / 2
            elasticity[:, other] = change / np.maximum(exposure, _TINY)
            diversion[:, other] = change / max(-change[other], _TINY)
        for one, other in permutations(range(count), 2):
            if len(both := np.flatnonzero((self.offer[[one, other]] >= 0).all(axis=0))) > 1:
                error[one, other], in_step[one, other] = self._evidence(one, other, both)
        return CrossEffects(elasticity * everything, error, exclusive, diversion, in_step)

    def _evidence(self, one: int, other: int, pages: Ints) -> tuple[float, float]:
        """The error of a cross elasticity, and the correlation of the two markups, from the pages that show both."""
        demands, rows = (self.demands[one], self.demands[other]), self.offer[[one, other]][:, pages]
        own, theirs = (
            (demand.data.markup - demand.propensity.expected_markup)[at] / self.usual[product, pages]
            for demand, at, product in zip(demands, rows, (one, other), strict=True)
        )
        in_step = own @ theirs / max(np.linalg.norm(own) * np.linalg.norm(theirs), _TINY)
        sales = demands[0].data.sold[rows[0]].sum() / demands[0].data.design_effect / demands[0].overlap.own_share
        error = 1 / max(theirs.std() * np.sqrt(max(1 - in_step**2, 0) * sales), _TINY)
        return float(error), float(in_step)

    @cached_property
    def responds(self) -> Bools:
        return self.effects.responds

    def beside(self, product: int, markups: Floats) -> Demand:
        """A product's demand where the others have these markups. Its residuals stay those of the log."""
        demand, pages = self.demands[product], self.pages[product]
        values = self.values(product, demand.data.values.copy(), markups[:, pages], pages)
        return replace(demand, data=replace(demand.data, values=values))

    def values(
        self, product: int, values: Floats, markups: Floats, pages: Ints, responds: Bools | None = None
    ) -> Floats:
        """Put the other products' `markups` on some pages into this one's covariates there, and return those."""
        names = [covariate.name for covariate in self.demands[product].data.covariates]
        for other in np.flatnonzero((self.responds if responds is None else responds)[product]).tolist():
            if (name := beside_name(self.names[other])) in names:
                values[:, names.index(name)] = markups[other] / self.usual[other, pages]
        return values

    def sales(self, markups: Floats, pages: Ints) -> Floats:
        """The out-of-fold probability of each sale. Those of rivals are scaled to add up to at most 1."""
        sales = self.predict(markups, pages, None, np.ones(len(self.names), dtype=bool)).sales
        return np.asarray(sales / self.excess(sales))

    def excess(self, probabilities: Floats) -> Floats:
        """The factor by which each probability, with those of the products that it excludes, is over 1."""
        return np.asarray(np.maximum(probabilities + self.effects.exclusive @ probabilities, 1))

    def sale_values(self, markups: Floats, pages: Ints) -> Floats:
        """Products x pages: what a sale nets: its margin times its quantity as expected at the logged markup."""
        return np.asarray(np.nan_to_num((markups - self._costs[:, pages]) * self._quantities[:, pages]))

    def expected_earnings(self, markups: Floats) -> Floats:
        """What each product would net on every page, out of fold, times the page's weight."""
        pages = np.arange(len(self))
        return np.asarray(self.weight * self.sale_values(markups, pages) * self.sales(markups, pages))

    @cached_property
    def _costs(self) -> Floats:
        return self.spread([each.data.markup - each.data.margins(each.data.markup) for each in self.demands])

    @cached_property
    def _quantities(self) -> Floats:
        return self.spread([each.expected_quantity(each.data.markup) for each in self.demands])

    def beyond(self, markups: Floats) -> Floats:
        """How far the price index of each product's rivals lies above (or below) the range that was logged.

        Every markup may have been tried, and yet never all the high ones together.
        """
        pages = np.arange(len(self))
        return self.untested(self.predict(markups, pages, None, self._has_rivals).price_index, pages)

    def untested(self, index: Floats, pages: Ints) -> Floats:
        """`beyond`, given the index on some pages. It is 0 for a product without rivals."""
        reached = np.clip(index, *self._tested_index[:, :, pages])
        return np.asarray(np.nan_to_num(relative_rise(index, reached, self.usual[:, pages])))

    @cached_property
    def _has_rivals(self) -> Bools:
        return np.asarray(self.effects.exclusive.any(axis=1))

    @cached_property
    def _tested_index(self) -> Floats:
        """The lowest and the highest, each as products x pages."""
        index = self.predict(self.logged, np.arange(len(self)), None, self._has_rivals).price_index
        strata = [demand.propensity.stratum for demand in self.demands]
        ends = [
            [end[stratum] for end in offered_range(own[pages], stratum)]
            for own, pages, stratum in zip(index, self.pages, strata, strict=True)
        ]
        return np.array([self.spread(each) for each in zip(*ends, strict=True)])

    def predict(
        self, markups: Floats, pages: Ints, fold: int | None, wanted: Bools, responds: Bools | None = None
    ) -> Prediction:
        """By one fold's models, or else out of fold. The products that are not `wanted` sell nothing."""
        found = Prediction(np.zeros(markups.shape), np.full(markups.shape, np.nan))
        for product in np.flatnonzero(wanted).tolist():
            demand, offer = self.demands[product], self.offer[product, pages]
            for each in range(FOLDS) if fold is None else [fold]:
                if not len(own := np.flatnonzero((offer >= 0) & ((self.fold[pages] == each) | (fold is not None)))):
                    continue
                values = self.values(product, demand.data.values_of(offer[own]), markups[:, own], pages[own], responds)
                model, asked = demand.models[each], markups[product, own, None]
                if isinstance(model, NestedModel):
                    found.sales[product, own], found.price_index[product, own] = np.squeeze(
                        model.with_index(values, asked), 2
                    )
                else:
                    found.sales[product, own] = model.predict(values, asked)[:, 0]
        return found


def _on_page(offers: Offers) -> OnPage:
    assert offers.page is not None
    return offers.page
