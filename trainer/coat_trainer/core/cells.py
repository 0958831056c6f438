"""The grid of feature levels that rules partition, and the reward of each action in each of its cells.

An axis is a feature, and a level is one of its bins or values. A cell has one level on every axis, and a box has a set
of levels on every axis. A rule is a box with an action, and a table is a set of rules that partitions the grid.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self, TypeAlias

import numpy as np

from coat_trainer.core.arrays import Bools, Floats, Ints

_LARGEST_LISTED_GRID = 20_000  # cells; listing empty ones allows column generation, and slows every pass
_INFEASIBILITY_MARGIN = 1e-4  # times the reward range, so that rounding in a bound never proves infeasibility

Levels: TypeAlias = frozenset[int]
Box: TypeAlias = tuple[Levels, ...]
"""The levels that pass, for each axis. All of an axis's levels is the paper's SKIP."""
Segment: TypeAlias = dict[int, Levels]
"""A box written with only the axes that have a condition."""


class CellRule(NamedTuple):
    """A rule in terms of levels: every cell in the box takes the action."""

    box: Box
    action: int

    def overlaps(self, other: "CellRule") -> bool:
        return not any(map(frozenset.isdisjoint, self.box, other.box))


Table: TypeAlias = tuple[CellRule, ...]


@dataclass(frozen=True)
class Axis:
    """One feature's dimension of the grid. A condition is an interval of an ordered axis, or a subset of any other."""

    name: str
    size: int
    ordered: bool


@dataclass(frozen=True)
class Cells:
    """The listed cells of the grid, in lexical order, with their row counts and rewards.

    A table's value is the sum over these cells of the reward of the action that it gives each.
    """

    axes: tuple[Axis, ...]
    levels: Ints  # cells x axes
    counts: Floats  # rows in each cell
    rewards: Floats  # cells x actions

    def __len__(self) -> int:
        return len(self.counts)

    @cached_property
    def everything(self) -> Box:
        """The box that holds the whole grid."""
        return tuple(frozenset(range(axis.size)) for axis in self.axes)

    @cached_property
    def reward_range(self) -> float:
        """The most by which two tables' values can differ; the unit for tolerances."""
        return float(np.ptp(self.rewards, axis=1).sum()) or 1.0

    @property
    def lowest_value(self) -> float:
        """A value strictly below every table's, so that an upper bound below it proves infeasibility."""
        return float(self.rewards.min(axis=1).sum()) - _INFEASIBILITY_MARGIN * self.reward_range

    @property
    def grid_size(self) -> int:
        """The number of cells in the whole grid, listed or not."""
        return math.prod(axis.size for axis in self.axes)

    def tested(self, box: Box) -> frozenset[int]:
        """The axes on which the box has a condition."""
        return frozenset(index for index, axis in enumerate(self.axes) if len(box[index]) < axis.size)

    def inside(self, box: Box) -> Bools:
        """For each cell, whether it is in the box."""
        return self.within({axis: box[axis] for axis in self.tested(box)})

    def within(self, segment: Segment) -> Bools:
        """For each cell, whether it is in the segment."""
        inside = np.ones(len(self), dtype=bool)
        for axis, levels in segment.items():
            passes = np.zeros(self.axes[axis].size, dtype=bool)
            passes[list(levels)] = True
            inside &= passes.take(self.levels[:, axis])
        return inside

    def actions(self, table: Table) -> Ints:
        """The action that the table gives each cell."""
        actions = np.zeros(len(self), dtype=np.intp)
        for box, action in table:
            actions[self.inside(box)] = action
        return actions


@dataclass(frozen=True)
class Aggregation:
    """Rows grouped into cells by their levels.

    Rows with equal levels pass the same rules, so nothing is lost. This is the exact state aggregation of the COAT
    paper (Drissi, Ettl et al., section 5.2).
    """

    axes: tuple[Axis, ...]
    levels: Ints  # cells x axes
    cell: Ints  # of each row
    scale: float = 1.0
    """How many times each row counts in a sum."""

    @classmethod
    def of(cls, axes: Sequence[Axis], levels: Ints, largest_listed: int = _LARGEST_LISTED_GRID) -> Self:
        """Group rows by their `levels` (rows x axes).

        A small grid has all its cells listed, which column generation needs. A large one has only those that hold rows.
        """
        key, span = np.zeros(len(levels), dtype=np.int64), 1
        for column, axis in zip(levels.T, axes, strict=True):
            if span * axis.size >= 2**62:
                key, span = np.unique(key, return_inverse=True)[1], len(levels)
            key, span = key * axis.size + column, span * axis.size
        sizes = [axis.size for axis in axes]
        if (size := math.prod(sizes)) <= largest_listed:
            return cls(tuple(axes), np.indices(sizes).reshape(len(axes), size).T, key)
        _, first, cell = np.unique(key, return_index=True, return_inverse=True)
        return cls(tuple(axes), np.asfortranarray(levels[first], dtype=np.intp), cell)

    def over(self, levels: Ints) -> Self:
        """The same cells for other rows, all of which must lie in them."""
        listed = len(self.levels)
        return replace(self, cell=self.of(self.axes, np.concatenate([self.levels, levels]), listed).cell[listed:])

    def occupied(self) -> Self:
        """Only the cells that hold rows."""
        kept, cell = np.unique(self.cell, return_inverse=True)
        return replace(self, levels=np.asfortranarray(self.levels[kept]), cell=cell)

    def total(self, values: Floats, rows: Ints | slice = slice(None)) -> Floats:
        """Each cell's sum of values (rows x actions) that are given for some or all rows."""
        cell = self.cell[rows]
        return self.scale * np.column_stack([np.bincount(cell, column, len(self.levels)) for column in values.T])

    def sum(self, values: Floats | Bools) -> Floats:
        """Each cell's sum of a value that is given for every row."""
        return np.asarray(self.scale * np.bincount(self.cell, values, len(self.levels)), dtype=float)

    def cells(self, rewards: Floats) -> Cells:
        """These cells with their row counts and the given rewards (cells x actions)."""
        return Cells(self.axes, self.levels, self.sum(np.ones(len(self.cell))), rewards)


def total_under_actions(values: Floats, actions: Ints) -> float:
    """The sum of values (cells x actions) when each cell takes its action."""
    return float(values[np.arange(len(actions)), actions].sum())
