"""Choosing a view that fits in memory: every condition if possible, else the cuts that seem to matter most."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import sparse

from trainer.arrays import Floats, Ints
from trainer.optimiser.cells import Box, Levels
from trainer.optimiser.nodes import Grouping, Nodes
from trainer.optimiser.problem import Problem
from trainer.optimiser.view import View

_MOST_GROUPS_IN_ANY_SUBSET = 4
_MOST_GROUPS = 48


def complete_view(problem: Problem) -> View:
    """The view that holds every rule that a table could use."""
    nodes = []
    for axis in problem.cells.axes:
        groups = tuple(frozenset({level}) for level in range(axis.size))
        if axis.ordered or problem.group_categories:
            nodes.append(Nodes(groups, Grouping.INTERVALS if axis.ordered else Grouping.SUBSETS))
        else:
            # Testing for equality with one value takes a rule for each of the others too.
            whole = (frozenset(range(axis.size)),)
            nodes.append(Nodes(groups if axis.size <= problem.max_rules else whole, Grouping.SINGLES))
    return View(tuple(nodes), np.arange(len(problem.cells)), problem.may_test)


def coarse_view(problem: Problem, rewards: Floats, region: Box, budget: float) -> View:
    """A view of the region within `budget` bytes, made by adding the most promising cut for as long as one fits."""
    rows = np.flatnonzero(problem.cells.inside(region))
    tested, own_rewards = problem.cells.tested(region), rewards[rows]
    lines = [_line(problem, axis, levels, rows, own_rewards) for axis, levels in enumerate(region)]

    def view(lines: Sequence[_Line]) -> View:
        return View(tuple(line.nodes for line in lines), rows, lambda axes: problem.may_test(axes | tested))

    unfinished = [axis for axis in range(len(lines)) if problem.may_test(tested | {axis})]
    while unfinished := [axis for axis in unfinished if lines[axis].can_cut(problem.max_rules)]:
        axis = max(unfinished, key=lambda axis: lines[axis].next_cut[0])
        finer = [*lines[:axis], lines[axis].cut(), *lines[axis + 1 :]]
        if view(finer).fits(budget, problem.actions):
            lines = finer
        else:
            unfinished.remove(axis)
    return view(lines)


@dataclass(frozen=True)
class _Line:
    """An axis's levels in a row, like beside like, and the places where the row has been cut."""

    levels: list[int]
    grouping: Grouping
    running: Floats  # levels + 1 x actions: the rewards of the levels before each place
    running_counts: Floats
    forced: Floats  # for each place, inf if a constraint needs a cut there
    cuts: tuple[int, ...]

    @cached_property
    def nodes(self) -> Nodes:
        groups = tuple(frozenset(self.levels[low:high]) for low, high in pairwise(self.cuts))
        too_many = self.grouping is Grouping.SUBSETS and len(groups) > _MOST_GROUPS_IN_ANY_SUBSET
        return Nodes(groups, Grouping.INTERVALS if too_many else self.grouping)

    def can_cut(self, max_rules: int) -> bool:
        if self.grouping is Grouping.SINGLES and len(self.levels) > max_rules:
            return False
        return len(self.cuts) <= min(len(self.levels), _MOST_GROUPS)

    def cut(self) -> "_Line":
        places = range(len(self.levels) + 1) if self.grouping is Grouping.SINGLES else [*self.cuts, self.next_cut[1]]
        return replace(self, cuts=tuple(sorted(places)))

    @cached_property
    def next_cut(self) -> tuple[float, int]:
        """The promise of the best cut not yet made, and its place."""
        cuts = np.array(self.cuts)
        places = np.setdiff1d(np.arange(len(self.levels)), cuts, assume_unique=True)
        after = np.searchsorted(cuts, places)
        low, high = cuts[after - 1], cuts[after]
        left, right = self.running[places] - self.running[low], self.running[high] - self.running[places]
        gain = left.max(axis=1) + right.max(axis=1) - (left + right).max(axis=1)
        # A cut that changes no choice by itself may do so beside another, the more so the more its sides differ.
        on_left = self.running_counts[places] - self.running_counts[low]
        on_right = self.running_counts[high] - self.running_counts[places]
        contrast = left * on_right[:, None] - right * on_left[:, None]
        promise = gain + 0.02 * contrast.std(axis=1) / np.maximum(on_left + on_right, 1) + self.forced[places]
        return float(promise.max()), int(places[promise.argmax()])


def _line(problem: Problem, axis: int, levels: Levels, rows: Ints, rewards: Floats) -> _Line:
    size, level = problem.cells.axes[axis].size, problem.cells.levels[rows, axis]
    membership = sparse.csc_array((np.ones(len(rows)), level, np.arange(len(rows) + 1)), shape=(size, len(rows)))
    totals, counts = membership @ rewards, membership @ problem.cells.counts[rows]
    boundaries = [side for each in problem.constraints for on, side in each.boundaries() if on == axis]
    sides = {level: [level in side for side in boundaries] for level in levels}
    if problem.cells.axes[axis].ordered:
        order, grouping = sorted(levels), Grouping.INTERVALS
    else:
        liking = _soft_best_action(totals)
        order = sorted(levels, key=lambda level: (sides[level], liking[level], level))
        grouping = Grouping.SUBSETS if problem.group_categories else Grouping.SINGLES
    forced = [0.0, *(0.0 if sides[this] == sides[that] else np.inf for this, that in pairwise(order))]
    running = np.cumsum(np.vstack([np.zeros(problem.actions), totals[order]]), axis=0)
    return _Line(order, grouping, running, np.cumsum([0.0, *counts[order]]), np.array(forced), (0, len(order)))


def _soft_best_action(totals: Floats) -> Floats:
    """Each level's best action, nudged towards its runners-up so that levels with the same one still have an order."""
    spread = np.maximum(np.ptp(totals, axis=1, keepdims=True), np.finfo(float).tiny)
    closeness = ((totals - totals.min(axis=1, keepdims=True)) / spread) ** 8
    mean = closeness @ np.arange(totals.shape[1]) / np.maximum(closeness.sum(axis=1), 1)
    return np.asarray(0.9 * totals.argmax(axis=1) + 0.1 * mean)
