"""The column pool: the rules generated so far, with their coefficients in the master problem."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from math import prod

import numpy as np
from scipy import sparse

from coat_trainer.core.arrays import Bools, Floats, Ints
from coat_trainer.core.cells import Box, CellRule, Table
from coat_trainer.optimiser.constraints import Link
from coat_trainer.optimiser.problem import ProblemData


@dataclass(frozen=True)
class ExactCover:
    """The exact-cover rows, differenced along every axis so that a box has entries only at its corners.

    One row for each cell would be dense. The first corner is the origin, whose row must sum to 1. Every other row must
    sum to 0.
    """

    matrix: sparse.csc_array  # corners x rules
    corners: Ints  # corners x axes: a place in each axis's order
    orders: Sequence[Ints]

    def to_corners(self, cell_duals: Floats) -> Floats:
        """Convert the duals of all the grid's cells to the corners', keeping every box's total."""
        grid = cell_duals.reshape([len(order) for order in self.orders])[np.ix_(*self.orders)]
        for axis in range(grid.ndim):
            grid = np.flip(np.flip(grid, axis).cumsum(axis), axis)
        return np.atleast_1d(grid[tuple(self.corners.T)])

    def to_cells(self, corner_duals: Floats) -> Floats:
        """The inverse of `to_corners`, with a dual of 0 for the corners that are not listed."""
        grid = np.zeros([len(order) for order in self.orders])
        grid[tuple(self.corners.T)] = corner_duals if grid.ndim else corner_duals[0]
        for axis in range(grid.ndim):
            grid = -np.diff(grid, axis=axis, append=0)
        return np.ravel(grid[np.ix_(*map(np.argsort, self.orders))])


class RuleSums:
    """Computes and caches a box's objective and row coefficients under each action."""

    def __init__(self, problem: ProblemData) -> None:
        self.problem = problem
        self.stacked = np.ascontiguousarray(np.hstack([problem.cells.rewards, *(row.amounts for row in problem.rows)]))
        self._cache: dict[Box, Floats] = {}

    def of_box(self, box: Box) -> Floats:
        """(1 + rows) x actions: the box's reward less its tie-breaking cost, then its part of each row."""
        if box not in self._cache:
            cells = self.problem.cells
            sums = self.stacked.compress(cells.inside(box), axis=0).sum(axis=0).reshape(-1, self.problem.actions)
            sums[0] -= self.problem.tie_cost(np.array(len(cells.tested(box))))
            self._cache[box] = sums
        return self._cache[box]

    def of_table(self, table: Table) -> Floats:
        """The table's objective, then the left side of each row."""
        return np.asarray(np.sum([self.of_box(box)[:, action] for box, action in table], axis=0))


@dataclass(frozen=True)
class Clique:
    """A clique inequality: at most one rule may give either of two linked cells one of its incompatible actions."""

    cells: tuple[tuple[int, ...], tuple[int, ...]]  # as levels
    actions: tuple[Bools, Bools]
    columns: Ints


class ColumnPool:
    """Distinct rules, as the columns of a restricted master problem."""

    def __init__(self, sums: RuleSums, rules: Iterable[CellRule]) -> None:
        self.problem = sums.problem
        self.rules = list(dict.fromkeys(rules))
        self.sums = np.column_stack([sums.of_box(box)[:, action] for box, action in self.rules])
        """(1 + rows) x rules."""
        self.actions = np.array([rule.action for rule in self.rules])
        boxes = {box: index for index, box in enumerate(dict.fromkeys(rule.box for rule in self.rules))}
        self._box_of = np.array([boxes[rule.box] for rule in self.rules])
        self._passes = [np.zeros((len(boxes), axis.size), dtype=bool) for axis in self.problem.cells.axes]
        for box, index in boxes.items():
            for passes, levels in zip(self._passes, box, strict=True):
                passes[index, list(levels)] = True

    def coverage(self) -> ExactCover:
        """The set-partitioning rows for these columns."""
        axes, passes, box_of = self.problem.cells.axes, self._passes, self._box_of
        # Categories are ordered so that values which share rules are neighbours, which keeps the corners few.
        orders = [
            np.arange(axis.size) if axis.ordered else np.lexsort(sets[np.argsort(sets.sum(axis=1), kind="stable")])
            for axis, sets in zip(axes, passes, strict=True)
        ]
        steps = [
            np.diff(sets[:, order].astype(int), axis=1, prepend=0) for sets, order in zip(passes, orders, strict=True)
        ]
        corners = {(0,) * len(axes): 0}
        rows: list[int] = []
        signs: list[int] = []
        starts = [0]
        for box in range(box_of.max() + 1):
            places = [np.flatnonzero(step[box]) for step in steps]
            rows += [
                corners.setdefault(corner, len(corners)) for corner in product(*(each.tolist() for each in places))
            ]
            signs += map(prod, product(*(step[box, each].tolist() for step, each in zip(steps, places, strict=True))))
            starts.append(len(rows))
        by_box = sparse.csc_array((signs, rows, starts), shape=(len(corners), len(starts) - 1), dtype=float)
        return ExactCover(by_box[:, box_of], np.array(list(corners), dtype=np.intp), orders)

    def cliques(self) -> Iterator[Clique]:
        """Enough clique inequalities to exclude every pair of pooled rules that breaks a link."""
        if self.problem.links:
            intersects = [passes.astype(np.float32) @ passes.T.astype(np.float32) > 0 for passes in self._passes]
            for link in self.problem.links:
                others = [on_axis for axis, on_axis in enumerate(intersects) if axis != link.axis]
                yield from self._cliques_on(link, np.logical_and.reduce([np.ones_like(intersects[0]), *others]))

    def _cliques_on(self, link: Link, adjacent: Bools) -> Iterator[Clique]:
        """A greedy clique cover of the pairs of rules that break one link.

        `adjacent` (boxes x boxes) says which boxes intersect on every axis but the link's.
        """
        passes = self._passes[link.axis][self._box_of]
        these, those = np.flatnonzero(passes[:, link.this]), np.flatnonzero(passes[:, link.that])
        uncovered = adjacent[np.ix_(self._box_of[these], self._box_of[those])]
        uncovered &= ~link.compatible[np.ix_(self.actions[these], self.actions[those])]
        # Rules that overlap cannot both be chosen anyway.
        uncovered &= ~(passes[these].astype(np.float32) @ passes[those].T.astype(np.float32) > 0)
        for row in np.flatnonzero(uncovered.any(axis=1)):
            while uncovered[row].any():
                this, that = self.rules[these[row]], self.rules[those[uncovered[row].argmax()]]
                shared = [min(one & other, default=0) for one, other in zip(this.box, that.box, strict=True)]
                holds = np.ones(len(adjacent), dtype=bool)
                for axis, level in enumerate(shared):
                    if axis != link.axis:
                        holds &= self._passes[axis][:, level]
                here = ~link.compatible[:, that.action]
                there = np.asarray(~link.compatible[here].any(axis=0))
                left = np.flatnonzero(holds[self._box_of[these]] & here[self.actions[these]])
                right = np.flatnonzero(holds[self._box_of[those]] & there[self.actions[those]])
                uncovered[np.ix_(left, right)] = False
                before, after = shared[: link.axis], shared[link.axis + 1 :]
                cells = (*before, link.this, *after), (*before, link.that, *after)
                yield Clique(cells, (here, there), np.concatenate([these[left], those[right]]))
