"""The optimiser's input: cells with rewards, limits on the table's size, and constraints."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from coat_trainer.core.arrays import Bools, Floats, Ints
from coat_trainer.core.cells import Cells
from coat_trainer.optimiser.constraints import Constraint, Link, MasterRow
from coat_trainer.optimiser.rule_space.graph import PolicyGraph

_RULE_COST = 1e-9  # times the reward range: above rounding, and below any difference that matters


@dataclass(frozen=True)
class ProblemData:
    """An instance of the problem: partition the grid into at most `max_rules` rules of the highest total reward.

    A rule has conditions on at most `max_conditions` axes. Without `group_categories`, a condition on an unordered axis
    names one level.
    """

    cells: Cells
    max_rules: int
    max_conditions: int
    group_categories: bool = True
    constraints: tuple[Constraint, ...] = ()

    @property
    def actions(self) -> int:
        return int(self.cells.rewards.shape[1])

    @cached_property
    def rows(self) -> list[MasterRow]:
        return [row for constraint in self.constraints for row in constraint.rows()]

    @cached_property
    def links(self) -> list[Link]:
        return [link for constraint in self.constraints for link in constraint.links()]

    @cached_property
    def barred(self) -> Bools:
        """Cells x actions: those that the constraints let no rule give."""
        barred = np.zeros(self.cells.rewards.shape, dtype=bool)
        for constraint in self.constraints:
            constraint.bar_actions(self.cells, barred)
        return barred

    def without(self, constraint: Constraint) -> Self:
        return replace(self, constraints=tuple(other for other in self.constraints if other is not constraint))

    def may_test(self, axes: frozenset[int]) -> bool:
        """Whether one rule may have conditions on all of these axes."""
        # A table needs one rule more than its longest rule has conditions.
        longest = min(self.max_conditions, self.max_rules - 1)
        return len(axes) <= longest and all(constraint.may_test(axes) for constraint in self.constraints)

    def tie_cost(self, conditions: Ints) -> Floats:
        """The tie-breaking cost of a rule: among equal tables, it prefers fewer rules, then fewer conditions."""
        most = self.max_rules * min(self.max_conditions, len(self.cells.axes))
        return _RULE_COST * self.cells.reward_range * (1 + conditions / (most + 1))

    def allowed(self, graph: PolicyGraph) -> Bools:
        """Actions x boxes: the rules that break no constraint on their own."""
        allowed = np.ones((self.actions, len(graph)), dtype=bool)
        for index, axis in enumerate(self.cells.axes):
            if not (axis.ordered or self.group_categories):
                allowed &= ~graph.tests(index) | graph.where(index, lambda levels: len(levels) == 1)
        for constraint in self.constraints:
            constraint.forbid(graph, allowed)
        return allowed
