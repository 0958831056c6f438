"""Local search that moves a rule's edge to the point where a limit is just met.

Trees alone miss that point: under any multipliers, levels of equal reward all take an action or all leave it, and a
coarsened rule space has only some of the cuts.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from coat_trainer.core.arrays import Floats, Ints
from coat_trainer.core.cells import Box, CellRule, Levels, Table
from coat_trainer.optimiser.checker import faults
from coat_trainer.optimiser.constraints import TOLERANCE
from coat_trainer.optimiser.search_state import SearchState

_MAX_MOVES = 8  # for one table; each takes a pass over its rules
_MAX_TRIES = 40  # candidates for one move; each takes a full check
_MIN_GAIN = 1e-5  # times the reward range; a smaller gain is not worth a move, which may add a rule


@dataclass(frozen=True)
class _Move:
    """A move that gives some of a rule's levels on one axis another action."""

    gain: float
    rule: CellRule
    axis: int
    levels: Levels
    action: int

    def applied_to(self, table: Table) -> Table:
        """The table after the move. The levels join a neighbour that has the action, or else become a rule."""
        box, axis, moved = self.rule.box, self.axis, self.levels
        rules = [rule for rule in table if rule != self.rule]
        for rule in rules:
            if rule.action == self.action and _with_levels(rule.box, axis, box[axis]) == box:
                rules.remove(rule)
                moved |= rule.box[axis]
                break
        kept = CellRule(_with_levels(box, axis, box[axis] - self.levels), self.rule.action)
        return (*rules, kept, CellRule(_with_levels(box, axis, moved), self.action))


def move_edges(state: SearchState, table: Table) -> None:
    """Move the table's edges to use up the rows' slack or repair their violation, and offer each result."""
    problem, floor = state.problem, state.value
    by_level: dict[tuple[Box, int], Floats] = {}
    for _ in range(_MAX_MOVES):
        totals, moves = state.sums.of_table(table), list[_Move]()
        slack = np.array([row.right_side for row in problem.rows]) - totals[1:] + TOLERANCE / 2
        for rule in table:
            if state.should_stop():
                return
            if (rule.box, 0) not in by_level:
                by_level |= {(rule.box, axis): sums for axis, sums in enumerate(_sums_by_level(state, rule.box))}
            for axis in range(len(rule.box)):
                moves += _moves(state, rule, axis, by_level[rule.box, axis], slack)
        min_gain = floor - totals[0] + _MIN_GAIN * problem.cells.reward_range
        best = sorted((move for move in moves if move.gain > min_gain), key=lambda move: -move.gain)[:_MAX_TRIES]
        for candidate in (move.applied_to(table) for move in best):
            if state.deadline.should_stop():
                return
            if state.is_feasible(candidate) and not any(faults(problem, candidate)):
                state.offer(candidate)
                table, floor = candidate, state.value
                break
        else:
            return


def _sums_by_level(state: SearchState, box: Box) -> Iterator[Floats]:
    """For each axis, the box's objective and row coefficients by level: levels x (1 + rows) x actions."""
    cells = state.problem.cells
    rows = np.flatnonzero(cells.inside(box))
    values, ones, starts = state.sums.stacked[rows], np.ones(len(rows)), np.arange(len(rows) + 1)
    for index, axis in enumerate(cells.axes):
        membership = sparse.csc_array((ones, cells.levels[rows, index], starts), shape=(axis.size, len(rows)))
        yield (membership @ values).reshape(axis.size, -1, state.problem.actions)


def _moves(state: SearchState, rule: CellRule, axis: int, sums: Floats, slack: Floats) -> Iterator[_Move]:
    """For each other action, the best run of levels that can take it within the slack of every row."""
    problem, levels = state.problem, np.array(sorted(rule.box[axis]))
    ordered = problem.cells.axes[axis].ordered
    if len(levels) < 2 or not problem.may_test(problem.cells.tested(rule.box) | {axis}):
        return
    changes = sums[levels] - sums[levels, :, rule.action, None]
    in_order = np.repeat(np.arange(len(levels))[:, None], problem.actions, axis=1)
    for order in (in_order, in_order[::-1]) if ordered else (_by_gain_ratio(changes),):
        cumulative = np.take_along_axis(changes, order[:, None], axis=0).cumsum(axis=0)[:-1]
        gains = np.where((cumulative[:, 1:] <= slack[:, None]).all(axis=1), cumulative[:, 0], -np.inf)
        for action, last in enumerate(gains.argmax(axis=0).tolist()):
            if action != rule.action and gains[last, action] > -np.inf:
                moved = frozenset(levels[order[: last + 1, action]].tolist())
                yield _Move(float(gains[last, action]), rule, axis, moved, action)


def _by_gain_ratio(changes: Floats) -> Ints:
    """For each action (a column), the levels in greedy knapsack order: by gain for each unit of the rows used."""
    sizes = np.abs(changes[:, 1:])
    size = (sizes / np.maximum(sizes.max(axis=(0, 2), keepdims=True), 1e-100)).sum(axis=1)
    return np.argsort(-changes[:, 0] / np.maximum(size, 1e-12), axis=0, kind="stable")


def _with_levels(box: Box, axis: int, levels: Levels) -> Box:
    return (*box[:axis], levels, *box[axis + 1 :])
