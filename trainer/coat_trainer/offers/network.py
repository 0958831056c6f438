"""Networks: the markets of one product and currency, which share a demand model and are tested together."""

from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from uuid import uuid4

import numpy as np
import polars as pl

from coat_store.errors import InputError
from coat_store.policy.policy import CATCH_ALL_MARKET
from coat_store.text.values import value_key
from coat_trainer.config.config import Config
from coat_trainer.offers.levels import with_turns
from coat_trainer.offers.partitions.partition import LoggedOffers, Partition, logged_offers
from coat_trainer.offers.unfolding import unfold

SAMPLE_ROWS = 500_000
"""The most offers that a network's model and its national table are learned from. More take time and memory."""


@dataclass(frozen=True)
class Network:
    """Markets that are priced together, with the config of each."""

    partitions: Sequence[Partition]
    configs: Mapping[str, Config]

    @cached_property
    def lenders(self) -> list[Partition]:
        """The markets whose offers can be pooled: those whose configs read the log in the commonest way."""
        layouts = [_layout(self.configs[each.market]) for each in self.partitions]
        [(commonest, _)] = Counter(layouts).most_common(1)
        return [each for each, layout in zip(self.partitions, layouts, strict=True) if layout == commonest]

    @property
    def model_config(self) -> Config:
        """The config by which the pooled offers are read for the network's model."""
        return self.configs[self.lenders[0].market]

    def can_pool(self, config: Config) -> bool:
        """Whether several markets' offers can be read together by `config`."""
        return len(self.lenders) > 1 and _layout(config) == _layout(self.model_config)

    def is_for(self, product: str, currency: str) -> bool:
        own = self.configs[self.partitions[0].market]
        return (value_key(own.product), own.currency) == (value_key(product), currency)

    @cached_property
    def logged(self) -> dict[str, LoggedOffers]:
        """Each market's counts. Those of a log with weights take a pass over its rows."""
        return {each.market: logged_offers(each) for each in self.partitions}

    @cached_property
    def shares(self) -> dict[str, float]:
        """Each market's share of the paid sales. One that has none counts one."""
        sales = {market: max(counts.sales, 1) for market, counts in self.logged.items()}
        total = sum(sales.values())
        return {market: count / total for market, count in sales.items()}

    @cached_property
    def sample(self) -> Partition:
        """A random sample of the lenders' offers, as those of the market `*`. The column `member` has their own.

        Only one market is in memory at a time. Each offer keeps its turn, and so the fold that it has in its market.
        """
        offers = {each.market: self.logged[each.market].offers for each in self.lenders}
        rate, parts, start = min(1.0, SAMPLE_ROWS / sum(offers.values())), [], 0
        for partition in sorted(self.lenders, key=lambda each: value_key(each.market)):
            with suppress(InputError):  # Unusable weights are reported when their own market is trained.
                rows = with_turns(unfold(partition.read()))
                original = start + (pl.col("original") if "original" in rows else pl.int_range(pl.len()))
                start += len(rows)
                drawn = np.random.default_rng(0).permutation(len(rows))[
                    : max(round(rate * offers[partition.market]), 1)
                ]
                rows = rows.with_columns(original=original, member=pl.lit(partition.market), scale=1 / rate)
                parts.append(rows[np.sort(drawn)])
        pooled = Partition()
        if parts:
            file = self.lenders[0].files[0].with_name(f"{uuid4().hex}.network")
            pooled.products = dict(sum((Counter(each.products) for each in self.lenders), Counter[str]()))
            pooled.exclusive = self.lenders[0].exclusive
            pooled.add(pl.concat(parts, how="diagonal_relaxed").with_columns(market=pl.lit(CATCH_ALL_MARKET)), file)
        return pooled


def find_networks(partitions: Sequence[Partition], config: Config) -> list[Network]:
    """A network for each product and currency. Every market is in one, perhaps alone."""
    configs = {partition.market: config.for_market(partition.market) for partition in partitions}
    members: dict[tuple[str, str], list[Partition]] = {}
    for partition in partitions:
        own = configs[partition.market]
        members.setdefault((value_key(own.product), own.currency), []).append(partition)
    return [Network(each, {own.market: configs[own.market] for own in each}) for each in members.values()]


def _layout(config: Config) -> tuple[object, ...]:
    """What decides the columns and types of a market's parsed rows."""
    features = tuple((name, each.model_copy(update={"cuts": None})) for name, each in config.features.items())
    return config.columns, features, config.demand.context, config.report
