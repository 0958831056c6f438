"""The best table: search trees, then choose among the rules of all near-best ones."""

from dataclasses import dataclass

from trainer.errors import InfeasibleError
from trainer.optimiser.cells import Table, earned
from trainer.optimiser.deadline import Deadline
from trainer.optimiser.master import Master
from trainer.optimiser.pool import Pool, Sums
from trainer.optimiser.problem import Problem
from trainer.optimiser.space import build_space, reward_range


@dataclass(frozen=True)
class Solution:
    table: Table
    objective: float
    bound: float


def solve(problem: Problem, time_limit: float, memory: float = 5e8) -> Solution:
    deadline, cells = Deadline(time_limit), problem.cells
    space = build_space(problem, cells.rewards, memory, 2, deadline)
    valuation = space.value(cells.rewards)
    table, trees = space.best_tree(valuation, problem.max_rules)
    if not table:
        raise InfeasibleError("No table obeys the settings in [rules]. Loosen them.")
    near = space.table(valuation, trees.near_best(1e-3 * reward_range(problem), 500, as_rules=True).tolist())
    table = Master(Pool(Sums(problem), [*table, *near])).choose(table, 10, 0.0, deadline).table or table
    return Solution(table, earned(cells.rewards, cells.actions(table)), float(cells.rewards.max(axis=1).sum()))
