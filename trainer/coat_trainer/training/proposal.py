"""What training proposes: how far prices may go beyond those tried, and the tables that are learned that way."""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from coat_store.policy.policy import Policy
from coat_trainer.core.arrays import Floats, Ints
from coat_trainer.core.errors import SkippedError
from coat_trainer.decision.findings import Gain
from coat_trainer.decision.parameters import DecisionParameters
from coat_trainer.decision.verdict import is_proven, takes_confined_step
from coat_trainer.demand.cross_fitting import Demand
from coat_trainer.demand.extrapolation_penalty import BOLD, CONFINED, USUAL
from coat_trainer.demand.rewards import RewardModel, Rewards, forecast_shares
from coat_trainer.demand.training_data import FOLDS
from coat_trainer.evaluation.cross_fitted_policy import (
    FoldPolicy,
    held_out_actions,
    optimism,
    sampling_noise,
    shows_no_difference,
)
from coat_trainer.evaluation.uplift import MAX_ELASTICITY_ERROR, paired_gain
from coat_trainer.offers.live_table import LiveTable
from coat_trainer.optimiser.problem import ProblemData
from coat_trainer.optimiser.solve import Solution, solve
from coat_trainer.training.problem import Market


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
    """Unknown if no fold's table changes a live markup, since the offers have then judged no change."""


@dataclass(frozen=True)
class FinalTable:
    """The table that is learned from all the offers, with the rewards and the problem that it solves."""

    rewards: Rewards
    problem: ProblemData
    solution: Solution
    actions: Ints
    """Each offer's."""
    markups: Floats


def reward_model(market: Market, demand: Demand) -> RewardModel:
    """The rewards of a step that stays within the markups tried."""
    shares = forecast_shares(market.offers, market.aggregation, demand.data.today, market.settings.mix.smoothing)
    return RewardModel(demand, market.aggregation, shares, market.settings.demand, CONFINED)


def propose(market: Market, model: RewardModel, parameters: DecisionParameters, threads: Executor) -> Proposal:
    """The proposal that moves a lone market furthest: one that beats the live table, or else one to learn from.

    In a market that runs experiments, an unproven table is tried on some of the traffic, so it may be bold. If
    untested markups leave a table unproven, one confined to those tested may take its place. That is a second look at
    the held-out offers, after one that could hardly have passed.
    """
    offers, demand = market.offers, model.demand
    bold = bool(market.live and offers.from_experiment and demand.overlap.elasticity_error < MAX_ELASTICITY_ERROR)
    leap = cross_fit(market, replace(model, rates=BOLD if bold else USUAL), threads)
    if market.live is None or is_proven(leap.over_live.deciding):
        return leap
    untested = demand.overlap.beyond_tested[demand.propensity.stratum, leap.actions] > 0
    if np.mean(untested & (leap.actions != market.live.actions)) < parameters.worth_confining:
        return leap
    step = cross_fit(market, model, threads)
    is_taken = takes_confined_step(step.over_live.deciding, leap.over_live.deciding, parameters, can_try_leap=bold)
    return step if is_taken else leap


def require_gain_over_national(
    market: Market, model: RewardModel, rewards: Rewards, national: Policy, parameters: DecisionParameters
) -> None:
    """Raise SkippedError unless a table of the market's own is expected to earn clearly more than the national one."""
    theirs = LiveTable.of(national, market.offers, market.grid)
    assert theirs is not None  # The two have one config.
    actions = FoldPolicy.of(market.problem(model, rewards), rewards.revenue, market.earlier).actions
    own, shared = (
        model.demand.expected_earnings(markups).sum()
        for markups in (market.grid[actions[market.aggregation.cell]], theirs.markups)
    )
    require_clear_gain(own, shared, parameters)


def require_clear_gain(own: float, shared: float, parameters: DecisionParameters) -> None:
    """The same, given what the market is expected to earn by its own prices and by the national ones."""
    if own - shared <= parameters.own_table_gain * abs(shared):
        raise SkippedError("The catch-all prices it, since no table of its own is expected to earn clearly more.")


def optimise(market: Market, proposal: Proposal, rewards: Rewards) -> FinalTable:
    """The best table for the final `rewards`, without the rules that add less than the folds' tables overfit."""
    problem = market.problem(proposal.model, rewards, alike=proposal.alike)
    max_loss, noise = optimism(proposal.policies), sampling_noise(proposal.model.demand, rewards.revenue)
    solution = solve(problem, market.settings.rules.time_limit, max_loss, earlier=market.earlier, noise=noise)
    actions = problem.cells.actions(solution.table)[market.aggregation.cell]
    return FinalTable(rewards, problem, solution, actions, market.grid[actions])


def cross_fit(market: Market, model: RewardModel, threads: Executor) -> Proposal:
    """The proposal under the model's own penalty: a table for each fold, learned without it."""
    demand, cell = model.demand, model.aggregation.cell

    def policy(rewards: Rewards, *, alike: bool = False) -> FoldPolicy:
        problem = market.problem(model, rewards, alike=alike)
        flat = FoldPolicy.flat_if_allowed(problem, rewards.revenue) if alike else None
        return flat or FoldPolicy.of(problem, rewards.revenue, market.earlier)

    rewards = list(threads.map(model.without_fold, range(FOLDS)))
    proposed = policies = list(threads.map(policy, rewards))
    # A live table's differences may rest on evidence that this log lacks. The switching cost decides on them.
    is_flat = market.live is None or not np.ptp(market.live.markups)
    if alike := is_flat and shows_no_difference(demand, policies, cell):
        proposed = list(threads.map(partial(policy, alike=True), rewards))
    actions, flat = held_out_actions(proposed, demand.folds, cell)
    markups, over_live = market.grid[actions], Gain()
    if market.live and not np.array_equal(markups, market.live.markups):
        over_live = paired_gain(demand, markups, market.live.markups)
    return Proposal(model, policies, alike, actions, flat, over_live)
