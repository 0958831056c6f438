"""The independent feasibility check of a rule table, whether it was trained or imported.

It reads the fields of the constraints and calls none of their hooks, so a bug in the solver cannot hide itself.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations, product
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from coat_trainer.core.arrays import Ints
from coat_trainer.core.cells import Axis, Box, CellRule, Cells, Segment, Table
from coat_trainer.optimiser.constraints import (
    UNKNOWN,
    ActionRelation,
    ActionsByRegion,
    AllowedActions,
    Constraint,
    ExclusiveAxes,
    JointAxes,
    MinCount,
    RatioLimit,
    RegionActions,
    ReservedActions,
)

if TYPE_CHECKING:  # Importing it loads Numba, which checking an imported table does not need.
    from coat_trainer.optimiser.problem import ProblemData

_FEASIBILITY_TOLERANCE = 1e-7
"""The relative violation put down to rounding. It is looser than the solver's, whose tables therefore pass."""
_TINY_WEIGHT = 1e-12
"""Replaces a denominator of zero, so that any amount over no weight exceeds an upper bound."""


class Violation(NamedTuple):
    """The indices of the rules that violate a constraint together, and the value measured on them."""

    rules: tuple[int, ...]
    value: float


@dataclass(frozen=True)
class Finding:
    """A constraint's measured value and its bounds. It holds if `low <= value <= high`, and else has `violations`."""

    name: str
    value: float
    low: float = -math.inf
    high: float = math.inf
    violations: tuple[Violation, ...] = ()

    @property
    def slack(self) -> float:
        return _slack(self.value, self.low, self.high)

    @property
    def holds(self) -> bool:
        return self.slack >= -_FEASIBILITY_TOLERANCE

    @property
    def tight(self) -> bool:
        return self.slack <= _FEASIBILITY_TOLERANCE


def check(problem: "ProblemData", table: Table) -> list[Finding]:
    """The findings on the number of rules, on the longest rule, and then on each constraint in order."""
    checker = TableChecker(problem.cells, table)
    return [
        checker.rule_count(problem.max_rules),
        checker.condition_count(problem.max_conditions),
        *map(checker.measure, problem.constraints),
    ]


def faults(problem: "ProblemData", table: Table) -> Iterator[str]:
    """A message for each way in which the table is infeasible: overlaps, holes, invalid conditions and violations."""
    axes = problem.cells.axes
    for (first, one), (second, other) in combinations(enumerate(table, 1), 2):
        if not any(map(frozenset.isdisjoint, one.box, other.box)):
            yield f"rules {first} and {second} overlap"
    if sum(math.prod(map(len, rule.box)) for rule in table) != math.prod(axis.size for axis in axes):
        yield "the rules do not cover the grid"
    for number, rule in enumerate(table, 1):
        for axis, levels in zip(axes, rule.box, strict=True):
            if axis.ordered and max(levels) - min(levels) >= len(levels):
                yield f'rule {number} takes no interval of "{axis.name}"'
    for index, axis in () if problem.group_categories else TableChecker(problem.cells, table).grouped_categories():
        yield f'rule {index + 1} groups values of "{axis.name}"'
    yield from (f"{finding.name} is broken" for finding in check(problem, table) if not finding.holds)


def linked_actions(relation: ActionRelation, table: Table) -> Iterator[tuple[int, int]]:
    """The actions (this, that) of every two rules that the relation links, anywhere on the grid."""
    return ((table[this].action, table[that].action) for this, that in _linked_rules(relation, table))


class TableChecker:
    """Measures one table against constraints. `cells` may be empty if no constraint counts rows."""

    def __init__(self, cells: Cells, table: Table) -> None:
        self.cells, self.table = cells, table
        self.tested = [
            {axis for axis, levels in enumerate(rule.box) if len(levels) < cells.axes[axis].size} for rule in table
        ]

    @cached_property
    def covered(self) -> list[Ints]:
        """For each rule, the indices of the cells that it covers."""
        covered, everything = [], np.arange(len(self.cells))
        for rule, tested in zip(self.table, self.tested, strict=True):
            cells: Ints = everything
            for axis in tested:
                passes = np.zeros(self.cells.axes[axis].size, dtype=bool)
                passes[list(rule.box[axis])] = True
                levels = self.cells.levels[:, axis]
                cells = cells[passes[levels if cells is everything else levels[cells]]]
            covered.append(cells)
        return covered

    def rule_count(self, most: int) -> Finding:
        """The number of rules. Those past the first `most` are at fault."""
        count = len(self.table)
        return _with_violations(Finding("max_rules", count, high=most), [Violation(tuple(range(most, count)), count)])

    def condition_count(self, most: int) -> Finding:
        """The number of conditions in the longest rule."""
        counts = list(map(len, self.tested))
        return _with_violations(Finding("max_conditions", max(counts), high=most), _by_rule(counts))

    def grouped_categories(self) -> Iterator[tuple[int, Axis]]:
        """Each (rule index, unordered axis) on which the rule has a condition with several values."""
        for index, rule in enumerate(self.table):
            for axis, levels in zip(self.cells.axes, rule.box, strict=True):
                if not axis.ordered and 1 < len(levels) < axis.size:
                    yield index, axis

    def measure(self, constraint: Constraint) -> Finding:
        """The finding on one constraint.

        Raises:
            TypeError: The constraint's class has no check here. It is refused so that it cannot pass unchecked.
        """
        match constraint:
            case MinCount(name, count, exempt):
                counts = [
                    max(self.cells.counts[cells].sum(), count * any(_is_within(box, each) for each in exempt))
                    for (box, _), cells in zip(self.table, self.covered, strict=True)
                ]
                return _with_violations(Finding(name, min(counts), low=count), _by_rule(counts))
            case ExclusiveAxes(name, axes):
                return _count_violations(name, (len(tested & axes) > 1 for tested in self.tested))
            case JointAxes(name, axes):
                return _count_violations(name, (0 < len(tested & axes) < len(axes) for tested in self.tested))
            case AllowedActions(name, segment, actions):
                return _count_violations(
                    name,
                    (
                        action not in actions and all(box[axis] & segment[axis] for axis in segment)
                        for box, action in self.table
                    ),
                )
            case ReservedActions(name, segment, actions):
                return _count_violations(
                    name,
                    (
                        action in actions and any(box[axis] - segment[axis] for axis in segment)
                        for box, action in self.table
                    ),
                )
            case ActionsByRegion(name, regions):
                rules = zip(self.table, self.tested, strict=True)
                return _count_violations(name, (_breaks_region(regions, rule, tested) for rule, tested in rules))
            case RatioLimit():
                return self._limit(constraint)
            case ActionRelation():
                return self._relation(constraint)
        raise TypeError(f"{type(constraint).__name__} has no check; add a case for it in {__name__}.")

    def _limit(self, limit: RatioLimit) -> Finding:
        """The ratio over the whole table, or in the rule with the least slack."""
        fixed = limit.amounts.shape[1] == 1
        totals: dict[tuple[int, ...], tuple[float, float]] = {
            (index,): (limit.amounts[cells, 0 if fixed else rule.action].sum(), limit.weights[cells].sum())
            for index, (rule, cells) in enumerate(zip(self.table, self.covered, strict=True))
        }
        if not limit.per_rule:
            amount, weight = (sum(column) for column in zip(*totals.values(), strict=True))
            if fixed:  # An imported table may leave logged cells to its default markup, and they count too.
                uncovered = np.ones(len(self.cells), dtype=bool)
                uncovered[np.concatenate(self.covered)] = False
                amount, weight = amount + limit.amounts[uncovered].sum(), weight + limit.weights[uncovered].sum()
            # The rules with weight are at fault; or all of them, if they leave all the weight to the default.
            at_fault = tuple(index for (index,), total in totals.items() if total[1]) or tuple(range(len(self.table)))
            totals = {at_fault: (amount, weight)}
        ratios = [
            Violation(rules, amount / (weight or _TINY_WEIGHT))
            for rules, (amount, weight) in totals.items()
            if amount or weight
        ]
        worst = min(
            (ratio.value for ratio in ratios),
            key=lambda value: _slack(value, limit.low, limit.high),
            default=min(max(0.0, limit.low), limit.high),  # With nothing to measure, the limit holds.
        )
        return _with_violations(Finding(limit.name, worst, limit.low, limit.high), ratios)

    def _relation(self, relation: ActionRelation) -> Finding:
        """The smallest value(this) - ratio * value(that) between any two linked cells of the whole grid."""
        values = [relation.values[rule.action] for rule in self.table]
        margins = [
            Violation((this, that), values[this] - relation.ratio * values[that])
            for this, that in _linked_rules(relation, self.table)
        ]
        smallest = min((margin.value for margin in margins), default=relation.gap)
        return _with_violations(Finding(relation.name, smallest, low=relation.gap), margins)


def _breaks_region(regions: Iterable[RegionActions], rule: CellRule, tested: set[int]) -> bool:
    """Whether the rule gives a region an action that it may not take, or leaves it to a default that it may not."""
    for segment, actions, default_allowed in regions:
        conditions = [(segment[axis], rule.box[axis]) for axis in tested if axis in segment]
        missed = [levels for levels, passing in conditions if levels.isdisjoint(passing)]
        if not missed and rule.action not in actions:
            return True
        fails_only_on_unknowns = not default_allowed and all(UNKNOWN in levels for levels in missed)
        if fails_only_on_unknowns and any(UNKNOWN in levels for levels, _ in conditions):
            return True
    return False


def _linked_rules(relation: ActionRelation, table: Table) -> Iterator[tuple[int, int]]:
    """The indices (this, that) of every two rules that hold the levels of a pair and intersect on all other axes."""
    axis = relation.axis
    partners = [{that for this, that in relation.pairs if this in rule.box[axis]} for rule in table]
    others = [rule.box[:axis] + rule.box[axis + 1 :] for rule in table]
    for this, that in product(range(len(table)), repeat=2):
        paired = not partners[this].isdisjoint(table[that].box[axis])
        if paired and not any(map(frozenset.isdisjoint, others[this], others[that])):
            yield this, that


def _slack(value: float, low: float, high: float) -> float:
    """The distance to the nearer bound, negative outside them, and relative where the value exceeds 1."""
    return min(value - low, high - value) / max(1.0, abs(value))


def _is_within(box: Box, segment: Segment) -> bool:
    return all(box[axis] <= levels for axis, levels in segment.items())


def _by_rule(values: Iterable[float]) -> Iterator[Violation]:
    return (Violation((index,), value) for index, value in enumerate(values))


def _with_violations(finding: Finding, candidates: Iterable[Violation]) -> Finding:
    """The finding, with those of the candidates whose values are outside its bounds."""
    if finding.holds:
        return finding
    outside = (each for each in candidates if not replace(finding, value=each.value).holds)
    return replace(finding, violations=tuple(outside))


def _count_violations(name: str, violated: Iterable[bool]) -> Finding:
    """The number of rules that violate a constraint on their own, which must be zero."""
    flags = list(violated)
    return _with_violations(Finding(name, sum(flags), high=0), _by_rule(flags))
