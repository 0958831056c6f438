"""The optimiser's entry point: search, prune, check independently, and report the bound."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from threadpoolctl import threadpool_limits

from coat_store.errors import CoatError, InputError
from coat_store.policy.evidence import ConstraintEvidence
from coat_store.policy.features import MAX_LEVELS
from coat_store.policy.policy import MAX_FEATURES
from coat_trainer.core.cells import Aggregation, CellRule, Table, total_under_actions
from coat_trainer.optimiser.checker import faults
from coat_trainer.optimiser.column_generation.column_pool import RuleSums
from coat_trainer.optimiser.deadline import Deadline
from coat_trainer.optimiser.diagnostics import constraint_statuses, explain_failure
from coat_trainer.optimiser.earlier_table import has_regions, reprice, restore
from coat_trainer.optimiser.parameters import DEFAULT_PARAMETERS, SearchParameters
from coat_trainer.optimiser.problem import ProblemData
from coat_trainer.optimiser.search import Search

MAX_ACTIONS = 1000
MAX_REWARDS = 10_000_000  # cells x actions
_LARGEST_COMMON_REWARD = 100  # times the range of the rewards
_PRUNING_SECONDS, _STATUS_SECONDS = 1, 1.5  # past the time limit, so that a late table is still pruned and described


@dataclass(frozen=True)
class Solution:
    """A checked table, its objective and bound, and the status of each constraint."""

    table: Table
    objective: float
    bound: float
    """No table that obeys the constraints is worth more."""
    timed_out: bool
    constraints: tuple[ConstraintEvidence, ...]

    @property
    def gap(self) -> float:
        """The relative optimality gap: (bound - objective) / |objective|."""
        return (self.bound - self.objective) / (abs(self.objective) or abs(self.bound) or 1.0)


def solve(
    problem: ProblemData,
    time_limit: float,
    max_loss: float = 0.0,
    parameters: SearchParameters = DEFAULT_PARAMETERS,
    earlier: Table = (),
    noise: float = 0.0,
) -> Solution:
    """Find the best table of rules for a problem.

    Args:
        problem: The cells, their rewards and the constraints.
        time_limit: Seconds for the search. Pruning and the constraints' status may take a little longer.
        max_loss: How much of the objective may be given up for fewer rules, and again for those of `earlier`.
        parameters: How much work the search does.
        earlier: A table whose rules are kept, in their order, wherever new ones are no better.
        noise: A difference in the objective that means nothing. A large problem's search stops that much sooner.

    Returns:
        The best table found, verified by the checker, with an upper bound on every feasible table.

    Raises:
        InfeasibleError: No feasible table exists, or a full search found none.
        OutOfTimeError: The time limit passed before a feasible table was found.
        CoatError: The table failed its check, which is a bug.
    """
    deadline, cells = Deadline(time_limit), problem.cells
    pruning_deadline, status_deadline = deadline.extended(_PRUNING_SECONDS), deadline.extended(_STATUS_SECONDS)
    problem, offset = _without_common_reward(problem)
    search = Search(problem, deadline, parameters, noise=noise)
    with threadpool_limits(1):  # Sums must not depend on how many threads share them.
        state = search.run()
        if has_regions(problem):
            reprice(state, earlier)
        if not state.table:
            raise explain_failure(problem, search, deadline)
    table = prune(state.sums, state.table, max_loss, pruning_deadline)
    table = restore(problem, table, earlier, max_loss)
    if wrong := list(faults(problem, table)):
        raise CoatError(f"The optimiser's table failed its check, so it was discarded: {wrong[0]}. Please report this.")
    objective = total_under_actions(cells.rewards, cells.actions(table))
    max_tie_costs = problem.max_rules * float(problem.tie_cost(np.array(len(cells.axes))))
    bound = min(state.bound + max_tie_costs + offset, float(cells.rewards.max(axis=1).sum()))
    in_order = tuple(sorted(table, key=lambda rule: _place(rule, earlier)))
    evidence = tuple(constraint_statuses(search, table, status_deadline))
    return Solution(in_order, objective, max(bound, objective), deadline.timed_out, evidence)


def require_within_limits(aggregation: Aggregation, actions: int) -> None:
    """Raise InputError if a problem is too large, before any work is spent on its rewards."""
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


def _place(rule: CellRule, earlier: Table) -> tuple[int, list[list[int]]]:
    """A rule's sort key: the first earlier rule that it overlaps, then its levels."""
    first = next((index for index, other in enumerate(earlier) if rule.overlaps(other)), 0)
    return first, [sorted(levels) for levels in rule.box]


def _without_common_reward(problem: ProblemData) -> tuple[ProblemData, float]:
    """The problem less the reward that every table earns, and that amount.

    It is subtracted only if it is so large that rounding would hide the differences between tables.
    """
    cells = problem.cells
    common = cells.rewards.min(axis=1, keepdims=True)
    if np.abs(common).sum() <= _LARGEST_COMMON_REWARD * np.ptp(cells.rewards, axis=1).sum():
        return problem, 0.0
    return replace(problem, cells=replace(cells, rewards=cells.rewards - common)), float(common.sum())


def prune(sums: RuleSums, table: Table, max_loss: float, deadline: Deadline) -> Table:
    """Repeatedly merge the pair of rules that loses least, while the table is feasible and loses at most `max_loss`."""
    # A check is slow and seldom fails, so the first attempt checks only its result.
    shortest = _merge(sums, table, max_loss, deadline, lambda _: True)
    if shortest == table or not any(faults(sums.problem, shortest)):
        return shortest
    return _merge(sums, table, max_loss, deadline, lambda shorter: not any(faults(sums.problem, shorter)))


def _merge(sums: RuleSums, table: Table, max_loss: float, deadline: Deadline, accept: Callable[[Table], bool]) -> Table:
    rejected: set[CellRule] = set()
    merges = list(_merges(sums, combinations(table, 2), max_loss))
    while True:
        for loss, merged, parts in sorted(merges, key=lambda merge: merge[0]):
            if deadline.should_stop():
                return table
            shorter = (merged, *(rule for rule in table if rule not in parts))
            if merged not in rejected and accept(shorter):
                table, max_loss = shorter, max_loss - max(loss, 0.0)
                remaining = [each for each in merges if each[0] <= max_loss and set(parts).isdisjoint(each[2])]
                merges = [*_merges(sums, ((merged, other) for other in table[1:]), max_loss), *remaining]
                break
            rejected.add(merged)
        else:
            return table


def _merges(
    sums: RuleSums, pairs: Iterable[tuple[CellRule, CellRule]], max_loss: float
) -> Iterator[tuple[float, CellRule, tuple[CellRule, CellRule]]]:
    """Each merge of one of the pairs that loses at most `max_loss`, as (loss, merged rule, the two rules)."""
    for one, other in pairs:
        if sum(map(frozenset.__ne__, one.box, other.box)) == 1:
            first, second = sums.of_box(one.box)[0], sums.of_box(other.box)[0]
            losses = (first[one.action] - first) + (second[other.action] - second)
            box = tuple(map(frozenset.union, one.box, other.box))
            if not sums.problem.may_test(sums.problem.cells.tested(box)):
                continue
            for action in sorted({one.action, other.action, int(losses.argmin())}):
                if losses[action] <= max_loss:
                    yield float(losses[action]), CellRule(box, action), (one, other)
