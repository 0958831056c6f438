"""One market's optimisation problem: its deciding offers, its grid, its constraints and its live table."""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Self

import numpy as np

from coat_store.policy.policy import Policy
from coat_trainer.config.market import MarketSettings
from coat_trainer.core.arrays import Floats
from coat_trainer.core.cells import Aggregation, Table
from coat_trainer.demand.grid import choose_grid
from coat_trainer.demand.rewards import RewardModel, Rewards, switching_cost
from coat_trainer.identification.sources import Sources, choose_sources
from coat_trainer.offers.live_table import LiveTable
from coat_trainer.offers.offers import Offers, require_sufficient_data
from coat_trainer.optimiser.problem import ProblemData
from coat_trainer.optimiser.solve import require_within_limits
from coat_trainer.training.guardrails import Guardrails, provisional_default


@dataclass(frozen=True)
class Market:
    """All that is known of a market before any demand is estimated."""

    log: Offers
    sources: Sources
    settings: MarketSettings
    markups: Sequence[Decimal]
    grid: Floats
    """The same as floats."""
    aggregation: Aggregation
    guardrails: Guardrails
    live_policy: Policy | None
    live: LiveTable | None
    """That policy on the deciding offers. None also if it tests a column that they lack."""

    @classmethod
    def of(cls, log: Offers, settings: MarketSettings, peers: Sequence[Offers], live: Policy | None) -> Self:
        """Raises TooLittleDataError if the log is too short, and InputError if the problem would be too large."""
        require_sufficient_data(log)
        markups = choose_grid(log.markup, settings, live, log.cost)
        grid = np.array(markups, dtype=float)
        sources = choose_sources(log, peers, grid, settings.demand.half_life_weeks)
        offers, aggregation = sources.offers, sources.offers.aggregation()
        require_within_limits(aggregation, len(grid))
        guardrails = Guardrails(offers, aggregation, grid, settings, live, provisional_default(settings, markups, live))
        table = LiveTable.of(live, offers, grid, settings.prices.admit) if live else None
        return cls(log, sources, settings, markups, grid, aggregation, guardrails, live, table)

    @property
    def offers(self) -> Offers:
        """Those of the log that decide."""
        return self.sources.offers

    @property
    def is_comparable(self) -> bool:
        """False if the live table cannot be applied to the offers. Beating the logged prices is not beating it."""
        return self.live_policy is None or self.live is not None

    @property
    def to_beat(self) -> LiveTable | None:
        """The live table, if the config's floor and ceiling let it stay."""
        return self.live if self.live and self.live.within_bounds else None

    @property
    def earlier(self) -> Table:
        """The rules to keep where they can be."""
        return self.live.table if self.live else ()

    def problem(self, model: RewardModel, rewards: Rewards, *, alike: bool = False) -> ProblemData:
        """The problem for some of the model's rewards, less the cost of leaving the live table.

        If bookings are `alike`, each cell has its share of the whole market's rewards. One rule is then best, unless a
        constraint calls for more.
        """
        live, overlap = self.live, model.demand.overlap
        cost = switching_cost(rewards.revenue, self.aggregation, live.actions, overlap) if live else 0.0
        net = rewards.revenue - cost
        if alike:
            net = np.outer(model.shares / model.shares.sum(), net.sum(axis=0))
        return self.guardrails.problem(net, rewards.sales)
