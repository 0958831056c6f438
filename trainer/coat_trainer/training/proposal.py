"""What training proposes: how far prices may go beyond those tried, and the cross-fitted tables that result."""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from coat_store.policy.evidence import Estimate, Performance, TableSize
from coat_trainer.constraints.guardrails import Guardrails
from coat_trainer.core.arrays import Ints
from coat_trainer.core.cells import Table
from coat_trainer.demand.extrapolation_penalty import BOLD, CONFINED, USUAL, PenaltyRates
from coat_trainer.demand.rewards import RewardModel, Rewards, switching_cost
from coat_trainer.demand.training_data import FOLDS
from coat_trainer.evaluation.cross_fitted_policy import FoldPolicy, held_out_actions
from coat_trainer.evaluation.doubly_robust import PolicyScores, score_markups
from coat_trainer.evaluation.heterogeneity import shows_no_difference
from coat_trainer.evaluation.incumbent import gain_over_live
from coat_trainer.evaluation.table_sizes import table_sizes
from coat_trainer.evaluation.uplift import MAX_ELASTICITY_ERROR, Gain, estimate_performance, recommend
from coat_trainer.offers.live_table import LiveTable
from coat_trainer.optimiser.problem import ProblemData

_WORTH_CONFINING = 0.05  # The share of bookings moved to untested markups. With fewer, a confined table is much alike.
_SMALL_STEP = 0.5  # Of the bold table's estimated gain. Promoting less would put off the trial that finds the rest.
_BEYOND_DOUBT = 0.5  # The interval's low end over the estimate: about four standard errors.


@dataclass(frozen=True)
class Proposal:
    """Rewards under one extrapolation penalty, the tables that the folds learn from them, and what those gain."""

    model: RewardModel
    policies: Sequence[FoldPolicy]
    alike: bool
    """Whether those show no difference between bookings, so that all are priced by one demand curve instead."""
    actions: Ints
    """Each offer's, under the table proposed without its fold."""
    flat: Ints
    """The same under the best flat markup."""
    over_live: Gain

    def evaluate(self, max_rules: int) -> tuple[PolicyScores, Performance, tuple[TableSize, ...]]:
        """The held-out scores of the proposed tables, their performance, and that of tables with fewer rules."""
        demand, cell = self.model.demand, self.model.aggregation.cell
        scores = score_markups(demand, demand.grid[self.actions])
        performance = estimate_performance(demand, scores, demand.grid[self.flat])
        over_flat = None if self.alike else performance.over_flat
        return scores, performance, tuple(table_sizes(demand, self.policies, cell, max_rules, over_flat))


@dataclass(frozen=True)
class Proposer:
    """Turns a market's rewards into the optimiser's problems, and chooses the penalty to optimise under."""

    guardrails: Guardrails
    live: LiveTable | None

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
        cost = switching_cost(rewards.revenue, model.aggregation, live.actions, overlap) if live else 0.0
        net = rewards.revenue - cost
        if alike:
            net = np.outer(model.shares / model.shares.sum(), net.sum(axis=0))
        return self.guardrails.problem(net, rewards.sales)

    def propose(self, model: RewardModel, threads: Executor) -> Proposal:
        """The proposal that moves a market furthest: one that beats the live table, or else one to learn from.

        In a market that runs experiments, an unproven table is tried on some of the traffic, so it may be bold. If
        untested markups leave a table unproven, one confined to those tested takes its place, provided that it is
        proven and cannot wait. That is a second look at the held-out offers, after one that could hardly have passed.
        """
        if self.live is None:
            return self._cross_fit(model, USUAL, threads)
        demand = model.demand
        bold = self.guardrails.offers.from_experiment and demand.overlap.elasticity_error < MAX_ELASTICITY_ERROR
        first = self._cross_fit(model, BOLD if bold else USUAL, threads)
        untested = demand.overlap.beyond_tested[demand.propensity.stratum, first.actions] > 0
        moved = first.actions != self.live.actions
        if recommend(first.over_live.deciding) == "promote" or (untested & moved).mean() < _WORTH_CONFINING:
            return first
        confined = self._cross_fit(model, CONFINED, threads)
        step = confined.over_live.deciding
        if step is None or recommend(step) == "keep" or (bold and _can_wait(step, first.over_live.deciding)):
            return first
        return confined

    def _cross_fit(self, model: RewardModel, rates: PenaltyRates, threads: Executor) -> Proposal:
        model = replace(model, rates=rates)
        demand, cell = model.demand, model.aggregation.cell

        def policy(rewards: Rewards, *, alike: bool = False) -> FoldPolicy:
            problem = self.problem(model, rewards, alike=alike)
            flat = FoldPolicy.flat_if_allowed(problem, rewards.revenue) if alike else None
            return flat or FoldPolicy.of(problem, rewards.revenue, self.earlier)

        rewards = list(threads.map(model.without_fold, range(FOLDS)))
        proposed = policies = list(threads.map(policy, rewards))
        # A live table's differences may rest on evidence that this log lacks. The switching cost decides on them.
        is_flat = self.live is None or not np.ptp(self.live.markups)
        if alike := is_flat and shows_no_difference(demand, policies, cell):
            proposed = list(threads.map(partial(policy, alike=True), rewards))
        actions, flat = held_out_actions(proposed, demand.folds, cell)
        return Proposal(model, policies, alike, actions, flat, gain_over_live(demand, self.live, actions))


def _can_wait(step: Estimate, leap: Estimate | None) -> bool:
    """Whether a confined table's gain is so small beside a bold one's that the week is better spent trying that.

    Not once the gain is beyond doubt, so that a market which never tries a challenger still moves.
    """
    small = leap is None or step.estimate < _SMALL_STEP * leap.estimate
    return small and step.low < _BEYOND_DOUBT * step.estimate
