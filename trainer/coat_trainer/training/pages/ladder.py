"""The ladder among a page's tables while they are being made, and the default markups that keep it.

A booking that no rule of one product fits gets its default, beside whatever the others ask. A product at an end of the
ladder can always be given a default that fits afterwards: its lowest or its highest markup. Any other default is
*pinned* beforehand, and the rules are then held to it.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import cached_property

import numpy as np

from coat_store.policy.evidence import Provenance
from coat_store.policy.ladder import UNBOUNDED, Rung, breaches, common, meetings, table_markups
from coat_store.policy.policy import Policy
from coat_store.text.money import currency_decimals
from coat_store.text.values import value_key
from coat_trainer.constraints.ladder import LadderBound
from coat_trainer.core.cells import Table
from coat_trainer.core.errors import InfeasibleError
from coat_trainer.demand.training_data import usual_markup
from coat_trainer.training.pages.targets import Step
from coat_trainer.training.problem import Market

Tables = Mapping[int, Policy]
"""By the product's place on the page."""


@dataclass(frozen=True)
class PageLadder:
    """The rungs that bear on the products being trained."""

    markets: Mapping[int, Market]
    """Those products, by their places."""
    given: Mapping[str, Policy]
    """The tables on sale of the products that are not being trained, by the `value_key` of their names."""

    @cached_property
    def _places(self) -> dict[str, int]:
        return {value_key(market.settings.product): place for place, market in self.markets.items()}

    def _rungs(self, place: int) -> Iterator[tuple[str, Rung, int | Policy]]:
        """A product's rungs by name, each with the other product's place or its given table."""
        settings = self.markets[place].settings
        for name, rung in settings.rungs().items():
            other = value_key(rung.other(settings.product))
            if (found := self._places.get(other, self.given.get(other))) is not None:
                yield name, rung, found

    def binds(self, place: int) -> bool:
        return any(self._rungs(place))

    @cached_property
    def steps(self) -> list[Step]:
        """The rungs between two of the products."""
        return [
            Step(other, place, rung.ratio, float(rung.gap))
            for place, market in self.markets.items()
            for _, rung, other in self._rungs(place)
            if isinstance(other, int) and rung.is_upper(market.settings.product)
        ]

    @cached_property
    def _pinned(self) -> dict[int, Decimal]:
        """The defaults that are settled beforehand: the configured one, or the nearest to today's that fits."""
        pinned = {
            place: each.settings.prices.default
            for place, each in self.markets.items()
            if each.settings.prices.default is not None
        }
        for place, market in self.markets.items():
            product, live = market.settings.product, market.live_policy
            sides = {rung.is_upper(product) for _, rung, _ in self._rungs(place)}
            if place not in pinned and (len(sides) > 1 or (sides and live and market.settings.prices.move_limit)):
                ranges = [
                    rung.range_of(product, pinned[other] if isinstance(other, int) else other.default_markup)
                    for _, rung, other in self._rungs(place)
                    if isinstance(other, Policy) or other in pinned
                ]
                low, high = common(ranges)
                today = float(live.default_markup) if live else usual_markup(market.offers.markup)
                fits = [low <= markup <= high for markup in market.markups]
                pinned[place] = market.markups[int(np.lexsort((-np.abs(market.grid - today), fits))[-1])]
        return pinned

    def draft(self, place: int, table: Table) -> Policy:
        """A product's table as a policy, with a default that keeps the ladder."""
        market = self.markets[place]
        rules, settings = tuple(market.rule(*rule) for rule in table), market.settings
        end = max if any(rung.is_upper(settings.product) for _, rung, _ in self._rungs(place)) else min
        return Policy(
            product=settings.product,
            market=market.offers.market,
            currency=settings.currency,
            decimals=currency_decimals(settings.currency),
            features=market.offers.features,
            rules=rules,
            default_markup=self._pinned.get(place, end(rule.markup for rule in rules)),
            provenance=Provenance(software=""),
        )

    def beside(self, place: int, tables: Tables) -> Market:
        """A product's market, bound by the given tables and by these."""
        market = self.markets[place]
        bounds = [
            LadderBound(name, rung, market.settings.product, table, isinstance(other, Policy) or other in self._pinned)
            for name, rung, other in self._rungs(place)
            if (table := tables.get(other) if isinstance(other, int) else other)
        ]
        defaults = (self._pinned[place],) * 2 if place in self._pinned else UNBOUNDED
        return replace(market, guardrails=replace(market.guardrails, ladder=bounds, defaults=defaults))

    def with_default(self, place: int, tables: Tables) -> Market:
        """A product's market, with the default markups that fit beside all the finished tables."""
        market = self.beside(place, {})
        if place in self._pinned or not self.binds(place):
            return market
        ranges = [
            rung.range_of(market.settings.product, markups[theirs])
            for _, rung, other in self._rungs(place)
            for table in [tables[other] if isinstance(other, int) else other]
            for markups in [table_markups(table)]
            for own, theirs in meetings(tables[place], table)
            if not own
        ]
        return replace(market, guardrails=replace(market.guardrails, defaults=common(ranges)))

    def verify(self, tables: Tables) -> None:
        """Raise InfeasibleError unless the finished policies keep the ladder. The check uses their documents alone."""
        for place, own in tables.items():
            for name, rung, other in self._rungs(place):
                theirs = tables[other] if isinstance(other, int) else other
                for breach in breaches(rung, *rung.in_order(own.product, own, theirs)):
                    raise InfeasibleError(
                        f"No rule table was found that meets {name}: {breach.words}. "
                        "Loosen it, or widen these products' prices."
                    )
