"""The policy graph: every box that may become a rule, the ways each splits in two, and sums over all of them at once.

It holds the rules of the COAT paper's policy graph (Drissi, Ettl et al., section 4.1), with a box for each path.
"""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from coat_trainer.core.arrays import Bools, Floats, Ints
from coat_trainer.core.cells import Box, Cells, Levels
from coat_trainer.optimiser.rule_space import kernels
from coat_trainer.optimiser.rule_space.splits import Splits, list_halves, write_splits
from coat_trainer.optimiser.rule_space.subgraph import Subgraph


class PolicyGraph:
    """The boxes of one or more subgraphs, numbered so that parts come before wholes.

    The last subgraph's region is the whole grid, so the last box is the root. `joins` gives, for a subgraph, the two
    earlier ones whose regions make up its own. An atom is a box that cannot be split.
    """

    def __init__(self, cells: Cells, subgraphs: Sequence[Subgraph], joins: Mapping[int, tuple[int, int]]) -> None:
        self.cells = cells
        self._subgraphs = subgraphs
        self._starts = np.cumsum([0, *map(len, subgraphs)])
        self.splits = Splits.joined([subgraph.splits() for subgraph in subgraphs], joins)
        # Unsigned indexes spare the compiled loops a test for negative ones.
        self._halves = np.empty((list_halves(self.splits, np.empty((0, 4), dtype=np.uint32)), 4), dtype=np.uint32)
        list_halves(self.splits, self._halves)
        atoms = np.cumsum([0, *(subgraph.count_atoms() for subgraph in subgraphs)])
        self._atoms = np.empty((atoms[-1], 2), dtype=np.uint32)
        for index, (subgraph, start) in enumerate(zip(subgraphs, self._starts, strict=False)):
            subgraph.write_atoms(start, cells.levels, self._atoms[atoms[index] : atoms[index + 1]])

    def splits_of(self, box: int) -> Ints:
        """The pairs of boxes that one splits into."""
        pairs = np.empty_like(self.splits.parts)
        return pairs[: write_splits(self.splits, box, pairs)]

    def __len__(self) -> int:
        return int(self._starts[-1])

    def box(self, index: int) -> Box:
        subgraph = int(np.searchsorted(self._starts, index, side="right")) - 1
        return self._subgraphs[subgraph].box(int(index - self._starts[subgraph]))

    def where(self, axis: int, test: Callable[[Levels], bool]) -> Bools:
        """For each box, whether its levels on one axis pass the test."""
        return np.concatenate([subgraph.where(axis, test) for subgraph in self._subgraphs])

    def tests(self, axis: int) -> Bools:
        """For each box, whether it has a condition on the axis."""
        return self.where(axis, lambda levels: len(levels) < self.cells.axes[axis].size)

    def conditions(self) -> Ints:
        """For each box, the number of axes on which it has a condition."""
        return np.concatenate([subgraph.conditions(self.cells.everything) for subgraph in self._subgraphs])

    def total(self, values: Floats) -> Floats:
        """For each box, the sum of its cells' values."""
        totals = np.zeros(len(self))
        kernels.sum_over_boxes(np.ascontiguousarray(values, dtype=float), self._atoms, self._halves, totals)
        return totals

    def largest(self, values: Ints) -> Ints:
        """For each box, the largest of its cells' non-negative values."""
        largest = np.zeros(len(self), dtype=values.dtype)
        kernels.max_over_boxes(values, self._atoms, self._halves, largest)
        return largest

    def best_actions(self, rewards: Floats, allowed: Bools) -> tuple[Floats, Ints]:
        """For each box, the largest total reward of an allowed action (-inf if it has none), and that action."""
        totals, best = np.zeros(len(self)), np.full(len(self), -np.inf)
        actions = np.zeros(len(self), dtype=np.int16)
        by_action = np.ascontiguousarray(rewards.T, dtype=float)
        for action in _undominated(by_action, allowed):
            kernels.sum_over_boxes(by_action[action], self._atoms, self._halves, totals)
            kernels.keep_better(totals, allowed[action], action, best, actions)
        return best, actions

    def spread_to_cells(self, values: Floats, *, largest: bool = False) -> Floats:
        """For each cell, the sum (or maximum) of the non-negative values of the boxes that hold it.

        The sum is the transpose of `total`. Overwrites `values`.
        """
        return kernels.spread_to_cells(values, self._atoms, self._halves, len(self.cells), largest)


def _undominated(by_action: Floats, allowed: Bools) -> list[int]:
    """The actions, less those at either end that their neighbour matches in every cell and in every rule."""

    def dominated(action: int, by: int) -> bool:
        return bool((by_action[action] <= by_action[by]).all() and (allowed[action] <= allowed[by]).all())

    low, high = 0, len(allowed) - 1
    while low < high and dominated(high, high - 1):
        high -= 1
    while low < high and dominated(low, low + 1):
        low += 1
    return list(range(low, high + 1))
