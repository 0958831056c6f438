"""The products of one market's pages: which have enough offers, which pages decide, and the demand fitted to those."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from coat_store.policy.evidence import Provenance
from coat_trainer.config.market import MarketSettings
from coat_trainer.core.arrays import Floats
from coat_trainer.demand.page import Page
from coat_trainer.demand.rewards import RewardModel
from coat_trainer.identification.page_sources import page_sources
from coat_trainer.identification.sources import Sources
from coat_trainer.offers.live_table import LiveTable
from coat_trainer.offers.offers import Offers, has_sufficient_data
from coat_trainer.training.market import TrainingInputs, fit_rewards
from coat_trainer.training.problem import Market

LEAP = 0.3
"""How far a challenger may go beyond the markups tested. More finds distant prices sooner, in a riskier trial."""


class Product(NamedTuple):
    """One product of a page, with all that `train_market` takes."""

    log: Offers
    settings: MarketSettings
    provenance: Provenance
    inputs: TrainingInputs
    is_given: bool = False
    """Whether it keeps its prices, and only its sales count."""

    def market(self, sources: Sources | None = None) -> Market:
        inputs, live = self.inputs, None if self.is_given else self.inputs.live
        log, page = self.log, self.log.page
        is_linked = bool(self.settings.rungs() or (page and page.rivals))
        is_tried = live and log.from_experiment and not inputs.is_in_network(log)
        reach = LEAP if is_linked and is_tried else 0.0
        return Market.of(
            self.log,
            self.settings,
            live,
            inputs.network.deciding if inputs.network else None,
            inputs.quota,
            sources,
            reach,
        )


@dataclass(frozen=True)
class FittedPage:
    """The products that could be modelled, in their places on the page."""

    products: Sequence[Product]
    markets: Sequence[Market]
    models: Sequence[RewardModel]
    skipped: Mapping[str, str]
    """Why a product that was to be trained has too little data."""

    @classmethod
    def of(cls, products: Sequence[Product], threads: Executor) -> Self:
        """Raises TooLittleDataError if none can be trained, or if one that matters to the total cannot be modelled."""
        named = {each.settings.product: each for each in products}
        alone = {
            name: each.market() for name, each in named.items() if not each.is_given and has_sufficient_data(each.log)
        }
        logs = {name: each.log for name, each in named.items()}
        kept, markets, skipped = [], [], {}
        for name, sources in page_sources(logs, {name: each.sources for name, each in alone.items()}).items():
            if isinstance(sources, Sources):
                is_same = name in alone and np.array_equal(alone[name].sources.rows, sources.rows)
                kept.append(named[name])
                markets.append(alone[name] if is_same else named[name].market(sources))
            elif not named[name].is_given:
                skipped[name] = str(sources)
        models = [fit_rewards(market, each.inputs, threads) for market, each in zip(markets, kept, strict=True)]
        return cls(kept, markets, models, skipped)

    @cached_property
    def page(self) -> Page:
        names = [each.settings.product for each in self.products]
        return Page(names, [each.offers for each in self.markets], [each.demand for each in self.models])

    @cached_property
    def trained(self) -> dict[int, Market]:
        return {place: market for place, market in enumerate(self.markets) if not self.products[place].is_given}

    @cached_property
    def today(self) -> Floats:
        """Each product's markups under the table to beat, or else as logged."""
        markups = []
        for product, market in zip(self.products, self.markets, strict=True):
            given = product.is_given and product.inputs.live
            live = LiveTable.of(given, market.offers, market.grid) if given else market.to_beat
            markups.append(live.markups if live else market.offers.markup)
        return self.page.spread(markups)

    def markups(self, own: Mapping[int, Floats], others: Floats | None = None) -> Floats:
        """The page's markups where some products have these for their offers. The rest have `others`, or today's."""
        markups = (self.today if others is None else others).copy()
        for place, each in own.items():
            markups[place, self.page.pages[place]] = each
        return markups
