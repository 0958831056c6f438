"""What a table must obey. A kind of constraint is a class that overrides the hooks that it needs."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from trainer.arrays import Bools, Floats
from trainer.cells import Cells, Levels, Segment
from trainer.optimiser.graph import PolicyGraph

TOLERANCE = 1e-9


@dataclass(frozen=True, eq=False)
class Row:
    """A row of the master problem: the table's sum of `amounts` (cells x actions) is at most `most`."""

    constraint: "Constraint"
    amounts: Floats
    most: float


@dataclass(frozen=True, eq=False)
class Link:
    """Two cells that differ only on `axis`, at the levels `this` and `that`, must take compatible actions."""

    constraint: "Constraint"
    axis: int
    this: int
    that: int
    compatible: Bools
    """Action at `this` x action at `that`. A later action at `this`, or an earlier one at `that`, never hurts."""


@dataclass(frozen=True, eq=False)
class Constraint:
    name: str

    def may_test(self, axes: frozenset[int]) -> bool:
        """False if no rule may have conditions on all of these axes."""
        return True

    def forbid(self, graph: PolicyGraph, allowed: Bools) -> None:
        """Clear the entries of `allowed` (actions x boxes) for the rules that break the constraint on their own."""

    def bar(self, cells: Cells, barred: Bools) -> None:
        """Set the entries of `barred` (cells x actions) that no rule can give. Optional: it tightens the bound."""

    def rows(self) -> Iterator[Row]:
        yield from ()

    def links(self) -> Iterator[Link]:
        yield from ()

    def boundaries(self) -> Iterator[tuple[int, Levels]]:
        """Levels that a coarsened search must still be able to set apart from the rest of their axis."""
        yield from ()


@dataclass(frozen=True, eq=False)
class MinCount(Constraint):
    """Each rule covers at least `count` rows."""

    count: int

    def forbid(self, graph: PolicyGraph, allowed: Bools) -> None:
        allowed &= graph.total(graph.cells.counts) >= self.count

    def bar(self, cells: Cells, barred: Bools) -> None:
        barred |= cells.counts.sum() < self.count


@dataclass(frozen=True, eq=False)
class NeverTogether(Constraint):
    """No rule tests any two of the axes."""

    axes: frozenset[int]

    def may_test(self, axes: frozenset[int]) -> bool:
        return len(axes & self.axes) <= 1


@dataclass(frozen=True, eq=False)
class AlwaysTogether(Constraint):
    """A rule tests all of the axes or none."""

    axes: frozenset[int]

    def forbid(self, graph: PolicyGraph, allowed: Bools) -> None:
        tested = np.array([graph.tests(axis) for axis in self.axes])
        allowed &= tested.all(axis=0) | ~tested.any(axis=0)

    def boundaries(self) -> Iterator[tuple[int, Levels]]:
        yield from ((axis, frozenset({0})) for axis in self.axes)


@dataclass(frozen=True, eq=False)
class Allowed(Constraint):
    """The segment gets only these actions."""

    segment: Segment
    actions: frozenset[int]

    def forbid(self, graph: PolicyGraph, allowed: Bools) -> None:
        apart = np.zeros(len(graph), dtype=bool)
        for axis, levels in self.segment.items():
            apart |= graph.where(axis, levels.isdisjoint)
        for action in set(range(len(allowed))) - self.actions:
            allowed[action] &= apart

    def bar(self, cells: Cells, barred: Bools) -> None:
        barred |= np.outer(
            cells.within(self.segment), [action not in self.actions for action in range(barred.shape[1])]
        )

    def boundaries(self) -> Iterator[tuple[int, Levels]]:
        yield from self.segment.items()


@dataclass(frozen=True, eq=False)
class Reserved(Constraint):
    """Only the segment gets these actions."""

    segment: Segment
    actions: frozenset[int]

    def forbid(self, graph: PolicyGraph, allowed: Bools) -> None:
        for axis, levels in self.segment.items():
            allowed[sorted(self.actions)] &= graph.where(axis, levels.issuperset)

    def bar(self, cells: Cells, barred: Bools) -> None:
        barred[:, sorted(self.actions)] |= ~cells.within(self.segment)[:, None]

    def boundaries(self) -> Iterator[tuple[int, Levels]]:
        yield from self.segment.items()


@dataclass(frozen=True, eq=False)
class Limit(Constraint):
    """The sum of `amounts` over the sum of `weights` lies between `low` and `high`, overall or in every rule."""

    amounts: Floats  # cells x actions
    weights: Floats  # cells
    low: float = -math.inf
    high: float = math.inf
    per_rule: bool = False

    def rows(self) -> Iterator[Row]:
        # Under exact cover every cell is counted once, so the denominator is constant and the share is linear.
        if not self.per_rule:
            yield from (Row(self, sign * self.amounts / self.weights.sum(), sign * end) for sign, end in self._ends())

    def forbid(self, graph: PolicyGraph, allowed: Bools) -> None:
        if self.per_rule:
            for sign, end in self._ends():
                for action, amounts in enumerate(self.amounts.T):
                    allowed[action] &= graph.total(sign * (amounts - (end + sign * TOLERANCE) * self.weights)) <= 0

    def _ends(self) -> list[tuple[int, float]]:
        return [(sign, end) for sign, end in ((-1, self.low), (1, self.high)) if math.isfinite(end)]


@dataclass(frozen=True, eq=False)
class Relation(Constraint):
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
        return self.values[:, None] >= self.ratio * self.values + self.gap - TOLERANCE

    def links(self) -> Iterator[Link]:
        yield from (Link(self, self.axis, this, that, self.compatible) for this, that in self.pairs)

    def forbid(self, graph: PolicyGraph, allowed: Bools) -> None:
        # A rule that spans both levels of a pair gives them the same action.
        if (clashing := ~self.compatible.diagonal()).any():
            allowed[clashing] &= ~graph.where(self.axis, lambda levels: any(map(levels.issuperset, self.pairs)))

    def boundaries(self) -> Iterator[tuple[int, Levels]]:
        if not self.compatible.diagonal().all():
            yield from ((self.axis, frozenset({this})) for this, _ in self.pairs)
