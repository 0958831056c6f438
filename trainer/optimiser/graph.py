"""The policy graph: the boxes that may become rules, the ways each splits in two, and sums over all of them at once."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from trainer.arrays import Bools, Floats, Ints
from trainer.cells import Box, Cells, Levels
from trainer.optimiser import kernels
from trainer.optimiser.view import View


class PolicyGraph:
    """The boxes of one or more views. The last view's region is the whole grid, so the last box is the root.

    `joins` gives, for a view, the two earlier views whose regions make up its own.
    """

    def __init__(self, cells: Cells, views: Sequence[View], joins: Mapping[int, tuple[int, int]]) -> None:
        self.cells = cells
        self._views = views
        self._starts = np.cumsum([0, *map(len, views)])
        # Unsigned indexes spare the compiled loops a test for negative ones.
        self.first = np.zeros(len(self) + 1, dtype=np.uint32)
        """A box's splits are `splits[first[box] : first[box + 1]]`."""
        self.splits = np.empty((sum(view.count_splits() for view in views) + len(joins), 2), dtype=np.uint32)
        self._halves = np.zeros((len(self), 2), dtype=np.uint32)  # one split of each box; (0, 0) for an atom
        atoms = np.cumsum([0, *(view.count_atoms() for view in views)])
        self._atoms = np.empty((atoms[-1], 2), dtype=np.uint32)
        for index, view in enumerate(views):
            start, stop = self._starts[index : index + 2]
            first = self.first[start : stop + 1]
            view.write_splits(start, first, self.splits)
            divisible = first[1:] > first[:-1]
            self._halves[start:stop][divisible] = self.splits[first[:-1][divisible]]
            view.write_atoms(start, cells.levels, self._atoms[atoms[index] : atoms[index + 1]])
            if index in joins:
                self.splits[first[-1]] = [self._starts[part + 1] - 1 for part in joins[index]]
                first[-1] += 1

    def __len__(self) -> int:
        return int(self._starts[-1])

    def box(self, index: int) -> Box:
        view = int(np.searchsorted(self._starts, index, side="right")) - 1
        return self._views[view].box(int(index - self._starts[view]))

    def where(self, axis: int, test: Callable[[Levels], bool]) -> Bools:
        """For each box, whether its levels on one axis pass the test."""
        return np.concatenate([view.where(axis, test) for view in self._views])

    def tests(self, axis: int) -> Bools:
        """For each box, whether it has a condition on the axis."""
        return self.where(axis, lambda levels: len(levels) < self.cells.axes[axis].size)

    def total(self, values: Floats) -> Floats:
        """For each box, the sum of its cells' values."""
        totals = np.zeros(len(self))
        kernels.add_up(np.ascontiguousarray(values, dtype=float), self._atoms, self._halves, totals)
        return totals

    def best_actions(self, rewards: Floats, allowed: Bools) -> tuple[Floats, Ints]:
        """For each box, the largest total reward of an allowed action (-inf if it has none), and that action."""
        totals, best = np.zeros(len(self)), np.full(len(self), -np.inf)
        actions = np.zeros(len(self), dtype=np.int16)
        for action, column in enumerate(np.ascontiguousarray(rewards.T, dtype=float)):
            kernels.add_up(column, self._atoms, self._halves, totals)
            kernels.keep_better(totals, allowed[action], action, best, actions)
        return best, actions

    def hand_down(self, values: Floats, *, largest: bool = False) -> Floats:
        """For each cell, the sum (or largest) of the non-negative values of the boxes that hold it. Spoils `values`."""
        return kernels.hand_down(values, self._atoms, self._halves, len(self.cells), largest)
