"""The grid that rules are drawn on, and what each action earns in each of its cells."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self, TypeAlias

import numpy as np

from trainer.arrays import Bools, Floats, Ints

_LARGEST_LISTED_GRID = 20_000

Levels: TypeAlias = frozenset[int]
Box: TypeAlias = tuple[Levels, ...]
"""The levels that pass, for each axis. All of an axis's levels is the paper's SKIP."""
Segment: TypeAlias = dict[int, Levels]
"""A box written with only the axes that have a condition."""


class Rule(NamedTuple):
    box: Box
    action: int


Table: TypeAlias = tuple[Rule, ...]


@dataclass(frozen=True)
class Axis:
    """A feature. A rule takes an interval of an ordered axis, and values of any other."""

    name: str
    size: int
    ordered: bool


@dataclass(frozen=True)
class Cells:
    """Combinations of levels, in lexical order. A table's value is the sum of its rewards over them."""

    axes: tuple[Axis, ...]
    levels: Ints  # cells x axes
    counts: Floats  # rows in each cell
    rewards: Floats  # cells x actions

    def __len__(self) -> int:
        return len(self.counts)

    @cached_property
    def everything(self) -> Box:
        return tuple(frozenset(range(axis.size)) for axis in self.axes)

    @cached_property
    def reward_range(self) -> float:
        """The most by which two tables' values can differ; the unit for tolerances."""
        return float(np.ptp(self.rewards, axis=1).sum()) or 1.0

    @property
    def lowest_value(self) -> float:
        """Less than any table is worth, so that a bound below it proves that there is no table."""
        return float(self.rewards.min(axis=1).sum()) - 1e-4 * self.reward_range

    @property
    def grid_size(self) -> int:
        return math.prod(axis.size for axis in self.axes)

    def tested(self, box: Box) -> frozenset[int]:
        """The axes on which the box has a condition."""
        return frozenset(index for index, axis in enumerate(self.axes) if len(box[index]) < axis.size)

    def inside(self, box: Box) -> Bools:
        return self.within({axis: box[axis] for axis in self.tested(box)})

    def within(self, segment: Segment) -> Bools:
        inside = np.ones(len(self), dtype=bool)
        for axis, levels in segment.items():
            passes = np.zeros(self.axes[axis].size, dtype=bool)
            passes[list(levels)] = True
            inside &= passes[self.levels[:, axis]]
        return inside

    def actions(self, table: Table) -> Ints:
        """The action that the table gives each cell."""
        actions = np.zeros(len(self), dtype=np.intp)
        for box, action in table:
            actions[self.inside(box)] = action
        return actions


@dataclass(frozen=True)
class Aggregation:
    """Rows grouped into cells. Rows with equal levels pass the same rules, so nothing is lost."""

    axes: tuple[Axis, ...]
    levels: Ints  # cells x axes
    cell: Ints  # of each row

    @classmethod
    def of(cls, axes: Sequence[Axis], levels: Ints) -> Self:
        """The cells that hold rows; or, for a small grid, all its cells, which column generation needs."""
        key, span = np.zeros(len(levels), dtype=np.int64), 1
        for column, axis in zip(levels.T, axes, strict=True):
            if span * axis.size >= 2**62:
                key, span = np.unique(key, return_inverse=True)[1], len(levels)
            key, span = key * axis.size + column, span * axis.size
        sizes = [axis.size for axis in axes]
        if (size := math.prod(sizes)) <= _LARGEST_LISTED_GRID:
            return cls(tuple(axes), np.indices(sizes).reshape(len(axes), size).T, key)
        _, first, cell = np.unique(key, return_index=True, return_inverse=True)
        return cls(tuple(axes), np.asfortranarray(levels[first], dtype=np.intp), cell)

    def total(self, values: Floats, rows: Ints | slice = slice(None)) -> Floats:
        """Each cell's sum of values (rows x actions) that are given for some or all rows."""
        cell = self.cell[rows]
        return np.column_stack([np.bincount(cell, column, len(self.levels)) for column in values.T])

    def sum(self, values: Floats | Bools) -> Floats:
        """Each cell's sum of one value a row."""
        return np.bincount(self.cell, values, len(self.levels)).astype(float)

    def cells(self, rewards: Floats) -> Cells:
        return Cells(self.axes, self.levels, self.sum(np.ones(len(self.cell))), rewards)


def earned(values: Floats, actions: Ints) -> float:
    """The sum of values (cells x actions) when each cell takes its action."""
    return float(values[np.arange(len(actions)), actions].sum())
