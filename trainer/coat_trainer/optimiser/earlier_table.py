"""Reusing an earlier table's rules: at new actions, and wherever new rules are no better.

Repricing finds a table where each region is held to its own actions. That needs most of the earlier table's cuts,
and a coarsened rule space may lack them. Restoring puts earlier rules back in a finished table, to keep it familiar.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.sparse.csgraph import connected_components

from coat_trainer.core.arrays import Ints
from coat_trainer.core.cells import CellRule, Table
from coat_trainer.optimiser.checker import TableChecker, faults
from coat_trainer.optimiser.constraints import ActionsByRegion
from coat_trainer.optimiser.deadline import Deadline
from coat_trainer.optimiser.lagrangian import LagrangianRelaxation
from coat_trainer.optimiser.problem import ProblemData
from coat_trainer.optimiser.search_state import SearchState

_NODES = 200  # of branch and bound. The boxes are fixed, so few are needed.
_ROUNDING = 1e-12  # times the reward range


def has_regions(problem: ProblemData) -> bool:
    return any(isinstance(each, ActionsByRegion) for each in problem.constraints)


def reprice(state: SearchState, earlier: Table) -> None:
    """Offer the incumbent the earlier table, and the best one with its boxes."""
    problem = state.problem
    if not earlier or state.infeasible or any(faults(replace(problem, constraints=()), earlier)):
        return
    if not any(faults(problem, earlier)):
        state.offer(earlier)
    # The master problem has the rows. Testing the regions first rules out most actions cheaply.
    local = [each for each in problem.constraints if not any(each.rows())]
    local.sort(key=lambda each: not isinstance(each, ActionsByRegion))

    def allowed(rule: CellRule) -> bool:
        checker = TableChecker(problem.cells, (rule,))
        return all(checker.measure(each).holds for each in local)

    rules = (CellRule(box, action) for box, _ in earlier for action in range(problem.actions))
    state.solve_master(filter(allowed, rules), _NODES)


def repriced_actions(problem: ProblemData, earlier: Table) -> Ints:
    """Each cell's action, where those of one earlier rule that may take the same actions share their best.

    Constraints across rules are relaxed, and the size of the table is not limited.
    """
    cells, barred = problem.cells, problem.barred
    rewards = LagrangianRelaxation(problem).minimise(Deadline(np.inf)).rewards
    rule = cells.actions(tuple(CellRule(box, index) for index, (box, _) in enumerate(earlier)))
    group = np.unique(np.column_stack([rule, np.packbits(barred, axis=1)]), axis=0, return_inverse=True)[1].ravel()
    totals = np.zeros((group.max() + 1, problem.actions))
    np.add.at(totals, group, np.where(barred, -np.inf, rewards))
    return np.asarray(totals.argmax(axis=1)[group])


def restore(problem: ProblemData, table: Table, earlier: Table, max_loss: float) -> Table:
    """Swap parts of `table` for the rules of `earlier` that cover the same region, at their own or their best actions.

    A swap is made if the table stays feasible, and all of them together lose at most `max_loss`.
    """
    if not earlier:
        return table
    cells, max_loss = problem.cells, max_loss + _ROUNDING * problem.cells.reward_range
    rewards = {box: cells.rewards[cells.inside(box)].sum(axis=0) for box, _ in (*table, *earlier)}

    def value(rules: Table) -> float:
        return float(sum(rewards[box][action] for box, action in rules))

    def at_best_action(rule: CellRule) -> CellRule:
        best = int(rewards[rule.box].argmax())
        return rule._replace(action=best) if rewards[rule.box][best] > rewards[rule.box][rule.action] else rule

    # The whole table comes first: its parts may be feasible only together.
    for new, old in [(table, earlier), *_common_regions(table, earlier)]:
        for restored in (old, tuple(map(at_best_action, old))):
            swapped = (*(rule for rule in table if rule not in new), *restored)
            if (loss := value(new) - value(restored)) <= max_loss and not any(faults(problem, swapped)):
                if len(old) == len(earlier):
                    return swapped
                table, max_loss = swapped, max_loss - max(loss, 0.0)
                break
    return table


def _common_regions(one: Table, other: Table) -> Iterator[tuple[Table, Table]]:
    """The rules of each table in each of the smallest regions that both cover with whole rules."""
    overlaps = np.zeros((len(one) + len(other),) * 2, dtype=bool)
    overlaps[: len(one), len(one) :] = [[this.overlaps(that) for that in other] for this in one]
    count, region = connected_components(overlaps, directed=False)
    for index in range(count):
        ones, others = np.split(region == index, [len(one)])
        yield tuple(one[each] for each in np.flatnonzero(ones)), tuple(other[each] for each in np.flatnonzero(others))
