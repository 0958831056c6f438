"""The optimiser's front door."""

from dataclasses import dataclass, replace

import numpy as np
from threadpoolctl import threadpool_limits

from policy_store.errors import CoatError, InputError
from policy_store.evidence import ConstraintEvidence
from policy_store.features import MAX_LEVELS
from policy_store.policy import MAX_FEATURES
from trainer.cells import Aggregation, Table, earned
from trainer.optimiser.check import faults
from trainer.optimiser.conflicts import explain
from trainer.optimiser.deadline import Deadline
from trainer.optimiser.problem import Problem
from trainer.optimiser.pruning import prune
from trainer.optimiser.search import Search
from trainer.optimiser.standing import standings

MAX_ACTIONS = 1000
MAX_REWARDS = 10_000_000  # cells x actions
_LARGEST_COMMON_REWARD = 100  # times the range of the rewards


@dataclass(frozen=True)
class Solution:
    table: Table
    objective: float
    bound: float
    """No table that obeys the constraints is worth more."""
    timed_out: bool
    constraints: tuple[ConstraintEvidence, ...]

    @property
    def gap(self) -> float:
        return (self.bound - self.objective) / (abs(self.objective) or abs(self.bound) or 1.0)


def solve(problem: Problem, time_limit: float, spare: float = 0.0) -> Solution:
    """The best table found, checked. Raises InfeasibleError or OutOfTimeError if there is none.

    Up to `spare` of the objective is given up for fewer rules.
    """
    deadline, cells = Deadline(time_limit), problem.cells
    for_pruning, for_standings = deadline.extended(1), deadline.extended(1.5)
    problem, set_aside = _without_common_reward(problem)
    search = Search(problem, deadline)
    with threadpool_limits(1):  # Sums must not depend on how many threads share them.
        record = search.run()
        if not record.table:
            raise explain(problem, search, deadline)
    table = prune(record.sums, record.table, spare, for_pruning)
    if wrong := list(faults(problem, table)):
        raise CoatError(f"The optimiser's table failed its check, so it was discarded: {wrong[0]}. Please report this.")
    objective = earned(cells.rewards, cells.actions(table))
    most_tie_costs = problem.max_rules * float(problem.tie_cost(np.array(len(cells.axes))))
    bound = min(record.bound + most_tie_costs + set_aside, float(cells.rewards.max(axis=1).sum()))
    in_order = tuple(sorted(table, key=lambda rule: [sorted(levels) for levels in rule.box]))
    evidence = tuple(standings(search, table, for_standings))
    return Solution(in_order, objective, max(bound, objective), deadline.was_hit, evidence)


def require_within_limits(aggregation: Aggregation, actions: int) -> None:
    """Refuse a problem that is too large, before any work is spent on its rewards."""
    axes, cells = aggregation.axes, len(aggregation.levels)
    if len(axes) > MAX_FEATURES:
        raise InputError(f"There are {len(axes)} features, and the limit is {MAX_FEATURES}. Remove some.")
    if actions > MAX_ACTIONS:
        raise InputError(f"There are {actions:,} actions, and the limit is {MAX_ACTIONS:,}. Remove some.")
    finest = max(axes, key=lambda axis: axis.size, default=None)
    if finest and (finest.size > MAX_LEVELS or cells * actions > MAX_REWARDS):
        excess = f"{cells:,} combinations of values times {actions} actions is over the limit of {MAX_REWARDS:,}"
        reason = f"A feature may have at most {MAX_LEVELS:,} values" if finest.size > MAX_LEVELS else excess
        raise InputError(f'{reason}. Coarsen or remove "{finest.name}", which has {finest.size:,} values.')


def _without_common_reward(problem: Problem) -> tuple[Problem, float]:
    """Sets aside what every table earns, if it is so large that rounding would hide the differences between tables."""
    cells = problem.cells
    common = cells.rewards.min(axis=1, keepdims=True)
    if np.abs(common).sum() <= _LARGEST_COMMON_REWARD * np.ptp(cells.rewards, axis=1).sum():
        return problem, 0.0
    return replace(problem, cells=replace(cells, rewards=cells.rewards - common)), float(common.sum())
