"""What a run trains in each network, and the jobs that do it."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import cached_property

from coat_store.policy.ladder import products_on
from coat_store.policy.policy import CATCH_ALL_MARKET, Policy, Rule
from coat_store.text.money import currency_decimals
from coat_store.text.values import value_key
from coat_trainer.config.config import Config
from coat_trainer.demand.outcome_model import DemandModel
from coat_trainer.network.gain import MarketSize
from coat_trainer.network.national import shares_guardrails
from coat_trainer.offers.network import Network, find_networks
from coat_trainer.offers.pages import PagedLog, page_earnings
from coat_trainer.offers.partitions.partition import Partition
from coat_trainer.runs.provenance import provenance
from coat_trainer.training.jobs import Job, NetworkJob, SharedModel

LivePolicies = Mapping[str, Mapping[str, Policy]]
"""By the `value_key` of their product, and then of their market."""


@dataclass(frozen=True, eq=False)
class ProductPlan:
    """One product in one network."""

    network: Network
    config: Config
    """The product's for the whole run."""
    earlier: Mapping[str, Policy]
    """Its live policies, by the `value_key` of their market."""
    is_given: bool = False

    @property
    def name(self) -> str:
        return self.network.model_config.product

    def is_in(self, partition: Partition) -> bool:
        return not partition.products or self.name in partition.products

    @cached_property
    def live_national(self) -> Policy | None:
        """The live catch-all, which prices markets without a table, unless it only quotes `prices.default`."""
        policy = self._usable(self.earlier.get(CATCH_ALL_MARKET))
        if policy is None or policy.evidence or len({rule.markup for rule in policy.rules}) > 1:
            return policy
        prices = policy.provenance.config.get("prices")  # Earlier releases recorded no config with the flat table.
        default = prices.get("default") if isinstance(prices, dict) else policy.rules[0].markup
        return None if default is not None and Decimal(str(default)) == policy.rules[0].markup else policy

    @cached_property
    def national_config(self) -> Config:
        config = self.config.for_market(CATCH_ALL_MARKET)
        return config.for_neighbour(self.name) if self.is_given else config

    @property
    def can_train_national(self) -> bool:
        config = self.national_config
        is_its_own = self.live_national is not None and self.network.is_for(config.product, config.currency)
        return is_its_own and self.network.can_pool(config)

    @cached_property
    def tableless(self) -> dict[str, Config]:
        """The configs of the markets that have no live table of their own."""
        return {market: own for market, own in self.network.configs.items() if self.is_national(market)}

    def live(self, market: str) -> Policy | None:
        """The table that the market's new one must beat."""
        return self.live_national if self.is_national(market) else self._usable(self.earlier.get(value_key(market)))

    def on_sale(self, market: str) -> Policy | None:
        """What prices the market today, be it only the flat catch-all."""
        return self._usable(self.earlier.get(CATCH_ALL_MARKET if self.is_national(market) else value_key(market)))

    def is_national(self, market: str) -> bool:
        """Whether the market has no live table of its own."""
        return value_key(market) not in self.earlier

    def _usable(self, policy: Policy | None) -> Policy | None:
        return policy if policy and self.network.is_for(policy.product, policy.currency) else None


Models = Mapping[ProductPlan, SharedModel]


@dataclass(frozen=True, eq=False)
class Plan:
    """What a run trains in one network: a product, or all the products that share its pages."""

    products: Sequence[ProductPlan]
    """Those to train come first. All have the same partitions."""
    live: LivePolicies
    chosen: Collection[str] | None
    """The keys of the markets to train, or None for all."""

    @property
    def network(self) -> Network:
        return self.products[0].network

    @cached_property
    def trained(self) -> list[ProductPlan]:
        return [each for each in self.products if not each.is_given]

    @cached_property
    def partitions(self) -> list[Partition]:
        return [each for each in self.network.partitions if self._is_chosen(each.market)]

    @cached_property
    def trains_national(self) -> bool:
        pools_alike = all(each.network.lenders == self.network.lenders for each in self.trained)
        return (
            self._is_chosen(CATCH_ALL_MARKET) and pools_alike and all(each.can_train_national for each in self.trained)
        )

    @property
    def size(self) -> int:
        """The number of tables to train."""
        tables = sum(product.is_in(each) for product in self.trained for each in self.partitions)
        return tables + self.trains_national * len(self.trained)

    @cached_property
    def priced(self) -> Sequence[Partition]:
        """The national table prices markets whether or not they were chosen."""
        return self.network.partitions if self.trains_national else self.partitions

    def sizes(self) -> dict[str, MarketSize]:
        return {
            each.market: MarketSize(
                self.network.logged[each.market].offers,
                *page_earnings(each, [product.network.configs[each.market] for product in self.products]),
            )
            for each in self.priced
        }

    def network_jobs(self) -> dict[ProductPlan, NetworkJob]:
        """A job for each product's shared model. It is of the whole log, so that choosing markets changes no table."""
        return {
            product: NetworkJob(network.sample, network.model_config)
            for product in self.products
            if sum(map(product.is_in, (network := product.network).lenders)) > 1
            if self.trains_national or any(network.configs[each.market].demand.borrow for each in self.partitions)
            if network.sample.files
        }

    def national_job(self, models: Models, load_model: Callable[[], DemandModel] | None) -> Job | None:
        if not self.trains_national or not (sample := self.network.sample).files:
            return None
        prices = tuple(each.market for each in self.network.lenders if self._follows(each.market, shares_guardrails))
        share = min(sum(self.network.shares[market] for market in prices), 1.0) or 1.0
        jobs = [
            # A given product's national table does not price the markets that have their own, so its log stands in.
            Job(
                sample,
                each.national_config,
                live,
                load_model,
                models.get(each),
                share,
                prices=prices,
                is_given=each.is_given,
            )
            for each in self.products
            for live in [
                None if each.is_given and len(each.tableless) < len(each.network.configs) else each.live_national
            ]
        ]
        return self._together(jobs, CATCH_ALL_MARKET)

    def jobs(
        self, models: Models, load_model: Callable[[], DemandModel] | None, national: Sequence[Policy]
    ) -> list[Job]:
        """A job for each chosen market. It may use the national tables only if its settings are the same as theirs."""
        tables, jobs = {policy.product: policy for policy in national}, []
        for partition in self.partitions:
            market = partition.market
            may_share = self.trains_national and self._follows(market, Config.__eq__)
            products = [
                Job(
                    partition,
                    config := each.network.configs[market],
                    each.on_sale(market) if each.is_given else each.live(market),
                    load_model,
                    models.get(each) if config.demand.borrow else None,
                    self.network.shares[market],
                    national=tables.get(config.product) if may_share else None,
                    is_given=each.is_given,
                )
                for each in self.products
                if each.is_in(partition)
            ]
            jobs.append(self._together(products, market))
        return jobs

    def _follows(self, market: str, are_alike: Callable[[Config, Config], bool]) -> bool:
        """Whether the national tables price the market's whole ladder, under settings like its own."""
        laddered = (self.live.get(key, {}) for key in self._on_the_ladder(market))
        return not any(value_key(market) in live for live in laddered) and all(
            each.is_national(market) and are_alike(each.network.configs[market], each.national_config)
            for each in self.trained
        )

    def _on_the_ladder(self, market: str) -> list[str]:
        ladder = (self.network.configs.get(market) or self.products[0].national_config).ladder
        return sorted(products_on(ladder))

    def _together(self, jobs: Sequence[Job], market: str) -> Job:
        """The products' jobs as one. The run's flat catch-all may come to price a product without a live table."""
        on_sale = []
        for key in self._on_the_ladder(market):
            live = self.live.get(key, {})
            policy = live.get(value_key(market)) or live.get(CATCH_ALL_MARKET)
            flat = next((flat_catch_all(each.config) for each in self.trained if value_key(each.name) == key), None)
            on_sale += [each for each in [policy or flat] if each and each.currency == jobs[0].config.currency]
        lead, *others = (replace(each, on_sale=tuple(on_sale)) for each in jobs)
        return replace(lead, others=tuple(others))

    def _is_chosen(self, market: str) -> bool:
        return self.chosen is None or value_key(market) in self.chosen


def make_plans(log: PagedLog, config: Config, live: LivePolicies, chosen: Collection[str] | None) -> list[Plan]:
    """A plan for each network that has something to train."""
    first, *others = [config.for_product(name) for name in log.trained] or [config]
    plans = []
    for network in find_networks(log.partitions, first):
        networks = [(network, first, False)]
        networks += [
            (replace(network, configs={market: own.for_market(market) for market in network.configs}), own, False)
            for own in others
        ]
        networks += [
            (
                replace(network, configs={market: own.for_neighbour(name) for market, own in network.configs.items()}),
                first,
                True,
            )
            for name in log.given
        ]
        products = [
            ProductPlan(each, own, live.get(value_key(each.model_config.product), {}), is_given)
            for each, own, is_given in networks
        ]
        plans.append(Plan([each for each in products if any(map(each.is_in, network.partitions))], live, chosen))
    return [plan for plan in plans if plan.size]


def flat_catch_all(config: Config) -> Policy | None:
    """The one-rule policy for markets without their own, or None if `prices.default` is not set."""
    if config.prices.default is None:
        return None
    return Policy(
        product=config.product,
        market=CATCH_ALL_MARKET,
        currency=config.currency,
        decimals=currency_decimals(config.currency),
        rules=(Rule(markup=config.prices.default),),
        default_markup=config.prices.default,
        provenance=provenance(config),  # An experiment's arms and the export need it.
    )
