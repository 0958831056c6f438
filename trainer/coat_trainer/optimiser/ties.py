"""Presolve: finds the cells that share a rule in every table, so that the relaxation can treat them as one.

If every allowed rule that holds cell i also holds cell j, the two take the same action. A segment with too few rows
for a rule of its own is the usual cause. The links of i then bind j too, and chains of links arise that no constraint
states. Multipliers on the links alone could prove as much, but those that suit single cells are far from them.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from coat_trainer.core.arrays import Floats, Ints
from coat_trainer.core.cells import Aggregation, Cells
from coat_trainer.optimiser.rule_space.space import RuleSpace


@dataclass(frozen=True)
class Ties:
    """A partition of the cells into groups, each of which takes one action."""

    group: Ints  # of each cell

    @classmethod
    def none(cls, cells: Cells) -> Self:
        """Every cell on its own."""
        return cls(np.arange(len(cells)))

    @classmethod
    def of(cls, space: RuleSpace) -> Self:
        """The ties in every table of a rule space, from one pass over its graph for each level of each axis."""
        graph, cells, is_rule = space.graph, space.problem.cells, space.allowed.any(axis=0)
        edges = [np.zeros((2, 0), dtype=np.intp)]
        for axis in range(len(cells.axes)):
            line, levels = lines(cells, axis), cells.levels[:, axis]
            for level in np.unique(levels).tolist():
                without_level = is_rule & graph.where(axis, frozenset({level}).isdisjoint)
                if not without_level.any():  # An axis that no rule tests may have hundreds of levels.
                    continue
                can_part = graph.spread_to_cells(without_level.astype(float), largest=True) > 0
                at_level = np.full(line.max() + 1, -1)
                at_level[line[levels == level]] = np.flatnonzero(levels == level)
                tied = np.flatnonzero(~can_part & (at_level[line] >= 0))
                edges.append(np.array([tied, at_level[line[tied]]]))
        ends = np.hstack(edges)
        adjacent = sparse.coo_array((np.ones(ends.shape[1]), tuple(ends)), shape=(len(cells), len(cells)))
        return cls(connected_components(adjacent, directed=False)[1].astype(np.intp))

    @cached_property
    def members(self) -> Ints:
        """One cell of each group."""
        return np.unique(self.group, return_index=True)[1]

    @property
    def exist(self) -> bool:
        """Whether any two cells are tied."""
        return len(self.members) < len(self.group)

    def total(self, values: Floats) -> Floats:
        """For each group, the sum of its cells' values."""
        return np.asarray(self._membership @ values) if self.exist else values

    def share(self, totals: Floats) -> Floats:
        """Cells x actions: an equal share of the total of each cell's group."""
        return np.asarray((totals / np.bincount(self.group)[:, None])[self.group]) if self.exist else totals

    @cached_property
    def _membership(self) -> sparse.csc_array:
        return sparse.csc_array((np.ones(len(self.group)), self.group, np.arange(len(self.group) + 1)))


def lines(cells: Cells, axis: int) -> Ints:
    """For each cell, a number that it shares with those that differ from it on this axis only."""
    others = cells.levels.copy(order="F")
    others[:, axis] = 0
    return Aggregation.of(cells.axes, others).cell
