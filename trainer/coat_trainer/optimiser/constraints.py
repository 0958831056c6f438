"""The optimiser's constraints, stated on axes, levels and actions. Each class overrides the hooks that it needs."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from coat_trainer.core.arrays import Bools, Floats
from coat_trainer.core.cells import Cells, Levels, Segment

if TYPE_CHECKING:  # Importing it loads Numba, and reading a config imports this module.
    from coat_trainer.optimiser.rule_space.graph import PolicyGraph

TOLERANCE = 1e-9
"""The solver's feasibility tolerance: enough for rounding, and well inside the checker's."""
UNKNOWN = -1
"""In a region, stands for the values that an axis has no level for."""


@dataclass(frozen=True, eq=False)
class MasterRow:
    """A linear side constraint of the master problem, for a table that gives action a(c) to cell c:

    sum over cells c of amounts[c, a(c)] <= right_side
    """

    constraint: "Constraint"
    amounts: Floats
    right_side: float


@dataclass(frozen=True, eq=False)
class Link:
    """A pairwise constraint: cells that differ only on `axis`, at levels `this` and `that`, take compatible actions."""

    constraint: "Constraint"
    axis: int
    this: int
    that: int
    compatible: Bools
    """Action at `this` x action at `that`. It is monotone: raising the first or lowering the second keeps it true."""


@dataclass(frozen=True, eq=False)
class Constraint:
    """The base class of constraints. The solver sees a constraint only through these hooks.

    `checker.py` verifies tables without them, and needs a case for each subclass.
    """

    name: str

    def may_test(self, axes: frozenset[int]) -> bool:
        """Whether a rule may have conditions on all of these axes."""
        return True

    def forbid(self, graph: "PolicyGraph", allowed: Bools) -> None:
        """Clear the entries of `allowed` (actions x boxes) for the rules that violate the constraint on their own."""

    def bar_actions(self, cells: Cells, barred: Bools) -> None:
        """Set the entries of `barred` (cells x actions) that no rule may give. Optional: it tightens the bound."""

    def rows(self) -> Iterator[MasterRow]:
        """The linear constraints that it adds to the master problem."""
        yield from ()

    def links(self) -> Iterator[Link]:
        """The pairwise constraints that it puts on the actions of cells."""
        yield from ()

    def boundaries(self) -> Iterator[tuple[int, Levels]]:
        """The (axis, levels) that coarsening must not merge with the rest of their axis."""
        yield from ()


@dataclass(frozen=True, eq=False)
class MinCount(Constraint):
    """Each rule covers at least `count` rows, unless it lies within one of the segments that are `exempt`."""

    count: int
    exempt: tuple[Segment, ...] = ()

    def forbid(self, graph: "PolicyGraph", allowed: Bools) -> None:
        enough = graph.total(graph.cells.counts) >= self.count
        for segment in self.exempt:
            enough |= np.all([graph.where(axis, levels.issuperset) for axis, levels in segment.items()], axis=0)
        allowed &= enough

    def bar_actions(self, cells: Cells, barred: Bools) -> None:
        barred |= cells.counts.sum() < self.count and not self.exempt


@dataclass(frozen=True, eq=False)
class ExclusiveAxes(Constraint):
    """No rule tests any two of the axes."""

    axes: frozenset[int]

    def may_test(self, axes: frozenset[int]) -> bool:
        return len(axes & self.axes) <= 1


@dataclass(frozen=True, eq=False)
class JointAxes(Constraint):
    """A rule tests all of the axes or none."""

    axes: frozenset[int]

    def forbid(self, graph: "PolicyGraph", allowed: Bools) -> None:
        tested = np.array([graph.tests(axis) for axis in self.axes])
        allowed &= tested.all(axis=0) | ~tested.any(axis=0)

    def boundaries(self) -> Iterator[tuple[int, Levels]]:
        yield from ((axis, frozenset({0})) for axis in self.axes)


@dataclass(frozen=True, eq=False)
class AllowedActions(Constraint):
    """The segment gets only these actions."""

    segment: Segment
    actions: frozenset[int]

    def forbid(self, graph: "PolicyGraph", allowed: Bools) -> None:
        disjoint = np.zeros(len(graph), dtype=bool)
        for axis, levels in self.segment.items():
            disjoint |= graph.where(axis, levels.isdisjoint)
        for action in set(range(len(allowed))) - self.actions:
            allowed[action] &= disjoint

    def bar_actions(self, cells: Cells, barred: Bools) -> None:
        barred |= np.outer(
            cells.within(self.segment), [action not in self.actions for action in range(barred.shape[1])]
        )

    def boundaries(self) -> Iterator[tuple[int, Levels]]:
        yield from self.segment.items()


@dataclass(frozen=True, eq=False)
class ReservedActions(Constraint):
    """Only the segment gets these actions."""

    segment: Segment
    actions: frozenset[int]

    def forbid(self, graph: "PolicyGraph", allowed: Bools) -> None:
        for axis, levels in self.segment.items():
            allowed[sorted(self.actions)] &= graph.where(axis, levels.issuperset)

    def bar_actions(self, cells: Cells, barred: Bools) -> None:
        barred[:, sorted(self.actions)] |= ~cells.within(self.segment)[:, None]

    def boundaries(self) -> Iterator[tuple[int, Levels]]:
        yield from self.segment.items()


class RegionActions(NamedTuple):
    """A region, whose levels may include `UNKNOWN`, with the actions that its rows may take."""

    segment: Segment
    actions: frozenset[int]
    default_allowed: bool = True
    """Whether its rows may be left with no rule."""


@dataclass(frozen=True, eq=False)
class ActionsByRegion(Constraint):
    """Each region gets only its own actions. Regions may overlap.

    A row with an unknown value fits only a rule that does not test that axis. So a rule that does test it leaves the
    row to the default, which the region may forbid.
    """

    regions: tuple[RegionActions, ...]

    def forbid(self, graph: "PolicyGraph", allowed: Bools) -> None:
        tests = cache(graph.tests)
        reached: dict[frozenset[int], Bools] = {}
        for segment, actions, default_allowed in self.regions:
            fits, near = np.ones((2, len(graph)), dtype=bool)
            tests_unknown = np.zeros(len(graph), dtype=bool)
            for axis, levels in segment.items():
                if len(levels - {UNKNOWN}) < graph.cells.axes[axis].size:
                    meets = ~graph.where(axis, levels.isdisjoint)
                    fits &= meets | ~tests(axis) if UNKNOWN in levels else meets
                    if UNKNOWN not in levels:
                        near &= meets
                if UNKNOWN in levels and not default_allowed:
                    tests_unknown |= tests(axis)
            for boxes, some in ((fits, actions), (near & tests_unknown, frozenset[int]())):
                reached[some] = reached[some] | boxes if some in reached else boxes
        for actions, boxes in reached.items():
            outside = ~boxes
            for action in set(range(len(allowed))) - actions:
                allowed[action] &= outside

    def bar_actions(self, cells: Cells, barred: Bools) -> None:
        for segment, actions, _ in self.regions:
            known = {axis: levels - {UNKNOWN} for axis, levels in segment.items()}
            if all(known.values()):
                AllowedActions(self.name, known, actions).bar_actions(cells, barred)

    def boundaries(self) -> Iterator[tuple[int, Levels]]:
        yield from dict.fromkeys(
            (axis, levels - {UNKNOWN}) for region in self.regions for axis, levels in region.segment.items()
        )


@dataclass(frozen=True, eq=False)
class RatioLimit(Constraint):
    """Bounds on a ratio, over all cells or over each rule's, for a table that gives action a(c) to cell c:

    low <= sum of amounts[c, a(c)] / sum of weights[c] <= high
    """

    amounts: Floats
    """Cells x actions. To check a finished table, one column will do: each cell's amount under that table."""
    weights: Floats  # cells
    low: float = -math.inf
    high: float = math.inf
    per_rule: bool = False

    def rows(self) -> Iterator[MasterRow]:
        # Under exact cover every cell is counted once, so the denominator is constant and the share is linear.
        if not self.per_rule:
            yield from (
                MasterRow(self, sign * self.amounts / self.weights.sum(), sign * end)
                for sign, end in self._signed_bounds()
            )

    def forbid(self, graph: "PolicyGraph", allowed: Bools) -> None:
        if self.per_rule:
            for sign, end in self._signed_bounds():
                for action, amounts in enumerate(self.amounts.T):
                    allowed[action] &= graph.total(sign * (amounts - (end + sign * TOLERANCE) * self.weights)) <= 0

    def _signed_bounds(self) -> list[tuple[int, float]]:
        """The finite bounds as (sign, bound), such that sign * ratio <= sign * bound."""
        return [(sign, end) for sign, end in ((-1, self.low), (1, self.high)) if math.isfinite(end)]


@dataclass(frozen=True, eq=False)
class ActionRelation(Constraint):
    """For each pair of levels (this, that), other axes equal: value(this) >= ratio * value(that) + gap.

    Monotonicity is the relation between each level and the next.
    """

    axis: int
    pairs: tuple[tuple[int, int], ...]
    values: Floats  # of each action, rising
    ratio: float = 1.0
    gap: float = 0.0

    @property
    def compatible(self) -> Bools:
        """Whether each pair of actions satisfies the relation, as (action at this) x (action at that)."""
        return self.values[:, None] >= self.ratio * self.values + self.gap - TOLERANCE

    def links(self) -> Iterator[Link]:
        yield from (Link(self, self.axis, this, that, self.compatible) for this, that in self.pairs)

    def forbid(self, graph: "PolicyGraph", allowed: Bools) -> None:
        # A rule that spans both levels of a pair gives them the same action.
        if (incompatible := ~self.compatible.diagonal()).any():
            allowed[incompatible] &= ~graph.where(self.axis, lambda levels: any(map(levels.issuperset, self.pairs)))

    def boundaries(self) -> Iterator[tuple[int, Levels]]:
        if not self.compatible.diagonal().all():
            yield from ((self.axis, frozenset({this})) for this, _ in self.pairs)
