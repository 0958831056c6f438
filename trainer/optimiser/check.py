"""Verifies a finished table. It reads the fields of the problem and its constraints, and runs none of the solver."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations, product

import numpy as np

from trainer.arrays import Bools
from trainer.cells import Table
from trainer.optimiser.constraints import (
    Allowed,
    AlwaysTogether,
    Constraint,
    Limit,
    MinCount,
    NeverTogether,
    Relation,
    Reserved,
)
from trainer.optimiser.problem import Problem

_ROUNDING = 1e-7


@dataclass(frozen=True)
class Finding:
    """A requirement holds if `low <= value <= high`."""

    name: str
    value: float
    low: float = -math.inf
    high: float = math.inf

    @property
    def slack(self) -> float:
        return min(self.value - self.low, self.high - self.value) / max(1.0, abs(self.value))

    @property
    def holds(self) -> bool:
        return self.slack >= -_ROUNDING

    @property
    def tight(self) -> bool:
        return self.slack <= _ROUNDING


def check(problem: Problem, table: Table) -> list[Finding]:
    """The findings on the number of rules, on the longest rule, and then on each constraint in order."""
    audit = _Audit(problem, table)
    return [
        Finding("max_rules", len(table), high=problem.max_rules),
        Finding("max_conditions", max(map(len, audit.tested)), high=problem.max_conditions),
        *map(audit.measure, problem.constraints),
    ]


def faults(problem: Problem, table: Table) -> Iterator[str]:
    """Everything that is wrong with the table."""
    axes = problem.cells.axes
    for (first, one), (second, other) in combinations(enumerate(table, 1), 2):
        if all(mine & theirs for mine, theirs in zip(one.box, other.box, strict=True)):
            yield f"rules {first} and {second} overlap"
    if sum(math.prod(map(len, rule.box)) for rule in table) != math.prod(axis.size for axis in axes):
        yield "the rules do not cover the grid"
    for number, rule in enumerate(table, 1):
        for axis, levels in zip(axes, rule.box, strict=True):
            if axis.ordered and max(levels) - min(levels) >= len(levels):
                yield f'rule {number} takes no interval of "{axis.name}"'
            if not (axis.ordered or problem.group_categories) and 1 < len(levels) < axis.size:
                yield f'rule {number} groups values of "{axis.name}"'
    yield from (f"{finding.name} is broken" for finding in check(problem, table) if not finding.holds)


def linked_actions(relation: Relation, table: Table) -> Iterator[tuple[int, int]]:
    """The actions (this, that) of every two rules that the relation links, anywhere on the grid."""
    axis = relation.axis
    for one, other in product(table, repeat=2):
        in_line = all(one.box[each] & other.box[each] for each in range(len(one.box)) if each != axis)
        if in_line and any(this in one.box[axis] and that in other.box[axis] for this, that in relation.pairs):
            yield one.action, other.action


class _Audit:
    def __init__(self, problem: Problem, table: Table) -> None:
        self.cells, self.table = problem.cells, table
        self.tested = [
            {axis for axis, levels in enumerate(rule.box) if len(levels) < self.cells.axes[axis].size} for rule in table
        ]
        self.covered: list[Bools] = []
        for rule, tested in zip(table, self.tested, strict=True):
            self.covered.append(np.ones(len(self.cells.levels), dtype=bool))
            for axis in tested:
                self.covered[-1] &= np.array([level in rule.box[axis] for level in range(self.cells.axes[axis].size)])[
                    self.cells.levels[:, axis]
                ]

    def measure(self, constraint: Constraint) -> Finding:
        match constraint:
            case MinCount(name, count):
                return Finding(name, min(self.cells.counts[covered].sum() for covered in self.covered), low=count)
            case NeverTogether(name, axes):
                return _breaches(name, [len(tested & axes) > 1 for tested in self.tested])
            case AlwaysTogether(name, axes):
                return _breaches(name, [0 < len(tested & axes) < len(axes) for tested in self.tested])
            case Allowed(name, segment, actions):
                others = [rule.box for rule in self.table if rule.action not in actions]
                return _breaches(name, [all(box[axis] & segment[axis] for axis in segment) for box in others])
            case Reserved(name, segment, actions):
                takers = [rule.box for rule in self.table if rule.action in actions]
                return _breaches(name, [any(box[axis] - segment[axis] for axis in segment) for box in takers])
            case Limit():
                return self._limit(constraint)
            case Relation():
                return self._relation(constraint)
        raise TypeError(f"{type(constraint).__name__} has no check; add a case for it in {__name__}.")

    def _limit(self, limit: Limit) -> Finding:
        """The share overall, or in the rule that comes nearest to breaking the limit."""
        parts = [
            (limit.amounts[covered, rule.action].sum(), limit.weights[covered].sum())
            for rule, covered in zip(self.table, self.covered, strict=True)
        ]
        if not limit.per_rule:
            parts = [(sum(amount for amount, _ in parts), sum(weight for _, weight in parts))]
        shares = [amount / (weight or 1e-12) for amount, weight in parts if amount or weight]
        findings = [Finding(limit.name, share, limit.low, limit.high) for share in shares]
        # Where no rule has anything to measure, nothing is broken.
        idle = Finding(limit.name, min(max(0.0, limit.low), limit.high), limit.low, limit.high)
        return min(findings, key=lambda finding: finding.slack, default=idle)

    def _relation(self, relation: Relation) -> Finding:
        """The smallest value(this) - ratio * value(that) between any two linked cells of the whole grid."""
        values = relation.values
        margins = [values[this] - relation.ratio * values[that] for this, that in linked_actions(relation, self.table)]
        return Finding(relation.name, min(margins, default=relation.gap), low=relation.gap)


def _breaches(name: str, broken: Sequence[bool]) -> Finding:
    return Finding(name, sum(broken), high=0)
