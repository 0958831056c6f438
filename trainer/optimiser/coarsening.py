"""Choosing a view that fits in memory: every condition if possible, else the cuts that seem to matter most."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Self

import numpy as np
from scipy import sparse

from trainer.arrays import Floats, Ints
from trainer.cells import Box, Levels
from trainer.optimiser.nodes import Grouping, Nodes
from trainer.optimiser.problem import Problem
from trainer.optimiser.view import View

_MOST_GROUPS_IN_ANY_SUBSET = 4
_MOST_GROUPS = 48
_SAMPLE = 10_000  # cells, on which the cuts of an axis with few levels are judged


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
    tested, sample = problem.cells.tested(region), _Sample.of(problem, rewards, rows, _SAMPLE)
    whole = [Nodes((levels,), Grouping.INTERVALS) for levels in region]
    lines = {}
    for axis, levels in enumerate(region):
        if len(levels) > 1 and problem.may_test(tested | {axis}):
            seen = sample if len(levels) <= _MOST_GROUPS else _Sample.of(problem, rewards, rows, len(rows))
            lines[axis] = _line(problem, axis, levels, seen)
    synergy = _synergy(problem, lines, sample)

    def view(lines: Mapping[int, _Line]) -> View:
        nodes = tuple(lines[axis].nodes if axis in lines else uncut for axis, uncut in enumerate(whole))
        return View(nodes, rows, lambda axes: problem.may_test(axes | tested))

    unfinished = list(lines)
    while unfinished := [axis for axis in unfinished if lines[axis].can_cut(problem.max_rules)]:
        axis = max(unfinished, key=lambda axis: lines[axis].next_cut[0] + (0 if lines[axis].is_cut else synergy[axis]))
        finer = lines | {axis: lines[axis].cut()}
        if view(finer).fits(budget, problem.actions):
            lines = finer
        else:
            unfinished.remove(axis)
    return view(lines)


@dataclass(frozen=True)
class _Sample:
    """Cells that stand for a region. They only guide the cuts: rules are always valued on every cell."""

    rows: Ints
    rewards: Floats
    counts: Floats

    @classmethod
    def of(cls, problem: Problem, rewards: Floats, rows: Ints, size: int) -> Self:
        """About `size` of the cells, the fuller ones more likely, weighted so that their sums are unbiased."""
        counts = problem.cells.counts[rows]
        if len(rows) <= size:
            return cls(rows, rewards[rows], counts)
        chances = np.minimum(1, size * counts / max(counts.sum(), 1))
        kept = np.random.default_rng(0).random(len(rows)) < chances
        return cls(rows[kept], rewards[rows[kept]] / chances[kept, None], counts[kept] / chances[kept])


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

    @property
    def is_cut(self) -> bool:
        return len(self.cuts) > 2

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
        places = np.delete(np.arange(len(self.levels)), cuts[:-1])
        after = np.searchsorted(cuts, places)
        low, high = cuts[after - 1], cuts[after]
        left, right = self.running[places] - self.running[low], self.running[high] - self.running[places]
        gain = left.max(axis=1) + right.max(axis=1) - (left + right).max(axis=1)
        # A cut that changes no choice by itself may do so beside another, the more so the more its sides differ.
        on_left = self.running_counts[places] - self.running_counts[low]
        on_right = self.running_counts[high] - self.running_counts[places]
        contrast = left * on_right[:, None] - right * on_left[:, None]
        promise = gain + 0.02 * contrast.std(axis=1) / np.maximum(on_left + on_right, 1) + self.forced[places]
        # Among like levels, cut in the middle, so that a limit can be met by treating some of them differently.
        promise += 1e-4 * np.ptp(self.running[-1]) * np.minimum(on_left, on_right) / max(self.running_counts[-1], 1)
        return float(promise.max()), int(places[promise.argmax()])


def _line(problem: Problem, axis: int, levels: Levels, sample: _Sample) -> _Line:
    rows = sample.rows
    size, level = problem.cells.axes[axis].size, problem.cells.levels[rows, axis]
    membership = sparse.csc_array((np.ones(len(rows)), level, np.arange(len(rows) + 1)), shape=(size, len(rows)))
    totals, counts = membership @ sample.rewards, membership @ sample.counts
    boundaries = [side for each in problem.constraints for on, side in each.boundaries() if on == axis]
    sides = {level: [level in side for side in boundaries] for level in levels}
    if problem.cells.axes[axis].ordered:
        order, grouping = sorted(levels), Grouping.INTERVALS
    else:
        liking = _soft_best_action(totals).tolist()
        # With two actions there is no runner-up, so the gain for each row ranks the levels that like the same one.
        slope = ((totals[:, -1] - totals[:, 0]) / np.maximum(counts, 1)).tolist()
        order = sorted(levels, key=lambda level: (sides[level], liking[level], slope[level], level))
        grouping = Grouping.SUBSETS if problem.group_categories else Grouping.SINGLES
    forced = [0.0, *(0.0 if sides[this] == sides[that] else np.inf for this, that in pairwise(order))]
    running = np.cumsum(np.vstack([np.zeros(problem.actions), totals[order]]), axis=0)
    return _Line(order, grouping, running, np.cumsum([0.0, *counts[order]]), np.array(forced), (0, len(order)))


def _synergy(problem: Problem, lines: Mapping[int, _Line], sample: _Sample) -> dict[int, float]:
    """For each axis, the most that halving it and one other gains beyond the sum of what each gains alone."""
    sides = np.zeros((len(lines), len(sample.rows)))
    for side, (axis, line) in zip(sides, lines.items(), strict=True):
        middle = 1 + np.abs(line.running_counts[1:-1] - line.running_counts[-1] / 2).argmin()
        side[:] = np.isin(problem.cells.levels[sample.rows, axis], line.levels[:middle])
    total, first = sample.rewards.sum(axis=0), sides @ sample.rewards  # actions; axes x actions
    both = np.stack([(sides * column) @ sides.T for column in sample.rewards.T], axis=-1)  # axes x axes x actions
    quarters = (both, first[:, None] - both, first - both, total - first[:, None] - first + both)
    alone = first.max(axis=1) + (total - first).max(axis=1) - total.max()
    beyond = sum(quarter.max(axis=2) for quarter in quarters) - total.max() - alone[:, None] - alone
    return dict(zip(lines, beyond.max(axis=1, initial=0).tolist(), strict=True))


def _soft_best_action(totals: Floats) -> Floats:
    """Each level's best action, nudged towards its runners-up so that levels with the same one still have an order."""
    spread = np.maximum(np.ptp(totals, axis=1, keepdims=True), np.finfo(float).tiny)
    closeness = ((totals - totals.min(axis=1, keepdims=True)) / spread) ** 8
    mean = closeness @ np.arange(totals.shape[1]) / np.maximum(closeness.sum(axis=1), 1)
    return np.asarray(0.9 * totals.argmax(axis=1) + 0.1 * mean)
