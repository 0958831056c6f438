"""Moving a rule's edge to just where a limit is met.

At any prices, levels of equal merit all take an action or all leave it, and a large problem's space has only some cuts.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from trainer.arrays import Floats, Ints
from trainer.cells import Box, Levels, Rule, Table
from trainer.optimiser.check import faults
from trainer.optimiser.constraints import TOLERANCE
from trainer.optimiser.record import Record

_MOST_MOVES = 8
_MOST_TRIES = 40  # for one move


@dataclass(frozen=True)
class _Move:
    """Some of a rule's levels on one axis take another action."""

    gain: float
    rule: Rule
    axis: int
    levels: Levels
    action: int

    def applied_to(self, table: Table) -> Table:
        """The levels join a neighbour that has the action, or else become a rule."""
        box, axis, moved = self.rule.box, self.axis, self.levels
        rules = [rule for rule in table if rule != self.rule]
        for rule in rules:
            if rule.action == self.action and _with(rule.box, axis, box[axis]) == box:
                rules.remove(rule)
                moved |= rule.box[axis]
                break
        kept = Rule(_with(box, axis, box[axis] - self.levels), self.rule.action)
        return (*rules, kept, Rule(_with(box, axis, moved), self.action))


def trim(record: Record, table: Table) -> None:
    """Offer the record this table, with edges moved to use what the limits leave, or to give back what it overuses."""
    problem, floor = record.problem, record.value
    by_level: dict[tuple[Box, int], Floats] = {}
    for _ in range(_MOST_MOVES):
        totals, moves = record.sums.of_table(table), list[_Move]()
        slack = np.array([row.most for row in problem.rows]) - totals[1:] + TOLERANCE / 2
        for rule in table:
            if record.finished:
                return
            if (rule.box, 0) not in by_level:
                by_level |= {(rule.box, axis): sums for axis, sums in enumerate(_sums_by_level(record, rule.box))}
            for axis in range(len(rule.box)):
                moves += _moves(record, rule, axis, by_level[rule.box, axis], slack)
        least = floor - totals[0] + 1e-5 * problem.cells.reward_range
        best = sorted((move for move in moves if move.gain > least), key=lambda move: -move.gain)[:_MOST_TRIES]
        for candidate in (move.applied_to(table) for move in best):
            if record.deadline.passed:
                return
            if record.obeyed_by(candidate) and not any(faults(problem, candidate)):
                record.consider(candidate)
                table, floor = candidate, record.value
                break
        else:
            return


def _sums_by_level(record: Record, box: Box) -> Iterator[Floats]:
    """For each axis: levels x (1 + rows) x actions."""
    cells = record.problem.cells
    rows = np.flatnonzero(cells.inside(box))
    values, ones, starts = record.sums.stacked[rows], np.ones(len(rows)), np.arange(len(rows) + 1)
    for index, axis in enumerate(cells.axes):
        membership = sparse.csc_array((ones, cells.levels[rows, index], starts), shape=(axis.size, len(rows)))
        yield (membership @ values).reshape(axis.size, -1, record.problem.actions)


def _moves(record: Record, rule: Rule, axis: int, sums: Floats, slack: Floats) -> Iterator[_Move]:
    """For each other action, the best run of levels that can take it within the slack of every row."""
    problem, levels = record.problem, np.array(sorted(rule.box[axis]))
    ordered = problem.cells.axes[axis].ordered
    if len(levels) < 2 or not problem.may_test(problem.cells.tested(rule.box) | {axis}):
        return
    changes = sums[levels] - sums[levels, :, rule.action, None]
    in_order = np.repeat(np.arange(len(levels))[:, None], problem.actions, axis=1)
    for order in (in_order, in_order[::-1]) if ordered else (_by_merit(changes),):
        running = np.take_along_axis(changes, order[:, None], axis=0).cumsum(axis=0)[:-1]
        gains = np.where((running[:, 1:] <= slack[:, None]).all(axis=1), running[:, 0], -np.inf)
        for action, last in enumerate(gains.argmax(axis=0).tolist()):
            if action != rule.action and gains[last, action] > -np.inf:
                moved = frozenset(levels[order[: last + 1, action]].tolist())
                yield _Move(float(gains[last, action]), rule, axis, moved, action)


def _by_merit(changes: Floats) -> Ints:
    """Places x actions: the levels, by what they gain for the amount by which they move the rows."""
    sizes = np.abs(changes[:, 1:])
    size = (sizes / np.maximum(sizes.max(axis=(0, 2), keepdims=True), 1e-100)).sum(axis=1)
    return np.argsort(-changes[:, 0] / np.maximum(size, 1e-12), axis=0, kind="stable")


def _with(box: Box, axis: int, levels: Levels) -> Box:
    return (*box[:axis], levels, *box[axis + 1 :])
