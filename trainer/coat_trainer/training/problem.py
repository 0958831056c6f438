"""One market's optimisation problem: its deciding offers, its grid, its constraints and its live table."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import cached_property
from typing import Self

import numpy as np

from coat_store.policy.evidence import RuleEvidence
from coat_store.policy.policy import CATCH_ALL_MARKET, Policy, Rule
from coat_trainer.config.market import MarketSettings
from coat_trainer.constraints.base import Scope
from coat_trainer.constraints.context import LoggedBookings
from coat_trainer.core.arrays import Floats
from coat_trainer.core.cells import Aggregation, Box, Table
from coat_trainer.demand.grid import choose_grid
from coat_trainer.demand.rewards import RewardModel, Rewards
from coat_trainer.demand.switching import switching_cost
from coat_trainer.identification.sources import Deciding, Sources, choose_sources
from coat_trainer.network.limits import Quota
from coat_trainer.offers.live_table import LiveTable, as_seen_by
from coat_trainer.offers.offers import Offers, require_sufficient_data
from coat_trainer.optimiser.constraints import AllowedActions, MinCount
from coat_trainer.optimiser.problem import ProblemData
from coat_trainer.optimiser.solve import require_within_limits
from coat_trainer.training.guardrails import Guardrails, provisional_default

_NARROW_GRID = 2_000  # cells. Up to here empty ones cost little, and the problem may be small enough to solve exactly.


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
    quota: Quota | None = None

    @classmethod
    def of(
        cls,
        log: Offers,
        settings: MarketSettings,
        live: Policy | None,
        network: Deciding | None = None,
        quota: Quota | None = None,
        sources: Sources | None = None,
        reach: float = 0.0,
    ) -> Self:
        """Raises TooLittleDataError if the log is too short, and InputError if the problem would be too large."""
        require_sufficient_data(log)
        against, live = live, live and as_seen_by(live, log)
        markups = choose_grid(log.markup, settings, live, log.cost, reach)
        grid = np.array(markups, dtype=float)
        sources = sources or choose_sources(log, grid, settings.demand.half_life_weeks, network)
        offers = sources.offers
        # A quota counts the whole log.
        aggregation = log.aggregation().over(offers.levels) if quota else _cells_of(offers, settings)
        require_within_limits(aggregation, len(grid))
        guardrails = Guardrails(offers, aggregation, grid, settings, live, provisional_default(settings, markups, live))
        table = LiveTable.of(live, offers, grid, settings.prices.admit) if live else None
        if table and against:
            table = replace(table, content_hash=against.content_hash())
        return cls(log, sources, settings, markups, grid, aggregation, guardrails, live, table, quota)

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

    @property
    def looks(self) -> int:
        """How many weekly trainings may have tried to beat the live table: the weeks of experiments since its own."""
        offers, live = self.offers, self.live_policy
        if live is None or offers.day is None or not offers.from_experiment:
            return 1
        days = np.unique(offers.day[offers.is_randomised]).astype("datetime64[D]")
        if live.evidence and live.evidence.estimation and (until := live.evidence.estimation.until):
            days = days[days > np.datetime64(until)]
        return max(round(len(days) / 7), 1)

    def problem(self, model: RewardModel, rewards: Rewards, *, alike: bool = False) -> ProblemData:
        """The problem for some of the model's rewards, less the cost of leaving the live table.

        If bookings are `alike`, each cell has its share of the whole market's rewards. One rule is then best, unless a
        constraint calls for more.
        """
        net = rewards.revenue - (switching_cost(model, rewards.revenue, self.live.actions) if self.live else 0.0)
        if alike:
            net = np.outer(model.shares / model.shares.sum(), net.sum(axis=0))
        problem = self.guardrails.problem(net, rewards.sales)
        if self.quota and self.quota.most:
            shares = self.quota.constraints(self.counted_bookings(rewards.sales))
            problem = replace(problem, constraints=(*problem.constraints, *shares))
        return _keeping_unlogged_rules(problem, self.earlier) if self.offers.market == CATCH_ALL_MARKET else problem

    def rule(self, box: Box, action: int, evidence: RuleEvidence | None = None) -> Rule:
        """One of the optimiser's rules as a policy's."""
        when = {
            feature.name: tuple(feature.labels[level] for level in sorted(levels))
            for feature, levels in zip(self.offers.features, box, strict=True)
            if len(levels) < len(feature.labels)
        }
        return Rule(when=when, markup=self.markups[action], evidence=evidence)

    def conversion(self, sales: Floats) -> Floats:
        """Each cell's rate of these `sales` (cells x markups). One without deciding offers has the average."""
        counts = self.aggregation.sum(np.ones(len(self.offers)))[:, None]
        return np.where(counts > 0, sales / np.where(counts > 0, counts, 1), sales.sum(axis=0) / counts.sum())

    def counted_bookings(self, sales: Floats) -> LoggedBookings:
        """The bookings that count towards the network's limits, whether or not they decide."""
        offers, aggregation = self._counted
        counts = aggregation.sum(np.ones(len(offers)))[:, None]
        return LoggedBookings(offers, aggregation, self.grid, lambda: counts * self.conversion(sales))

    @cached_property
    def _counted(self) -> tuple[Offers, Aggregation]:
        offers = self.quota.counted(self.log) if self.quota else self.log
        return offers, self.aggregation.over(offers.levels)


def _cells_of(offers: Offers, settings: MarketSettings) -> Aggregation:
    """The offers' cells, without the empty ones if a wide grid outnumbers the offers and no constraint spans rules.

    Empty cells slow every step. They help only to close the last of the gap, which so thin a log's noise exceeds.
    """
    aggregation = offers.aggregation()
    is_thin = len(aggregation.levels) > max(len(offers), _NARROW_GRID)
    is_simple = all(each.restricts is Scope.RULE for _, each in settings.constraints())
    return aggregation.occupied() if is_thin and is_simple else aggregation


def _keeping_unlogged_rules(problem: ProblemData, live: Table) -> ProblemData:
    """The national table prices markets that the log lacks too, so a live rule that fits no offer keeps its markup."""
    cells, name = problem.cells, "a live rule that fits no logged offer"
    kept = [
        AllowedActions(name, {axis: box[axis] for axis in cells.tested(box)}, frozenset({action}))
        for box, action in live
        if not cells.counts[cells.inside(box)].any()
    ]
    exempt = tuple(each.segment for each in kept)
    others = (replace(each, exempt=exempt) if isinstance(each, MinCount) else each for each in problem.constraints)
    return replace(problem, constraints=(*others, *kept))
