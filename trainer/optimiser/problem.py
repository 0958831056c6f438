"""What the optimiser is asked."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from trainer.arrays import Bools, Floats, Ints
from trainer.cells import Cells
from trainer.optimiser.constraints import Constraint, Link, Row
from trainer.optimiser.graph import PolicyGraph

_RULE_COST = 1e-9


@dataclass(frozen=True)
class Problem:
    cells: Cells
    max_rules: int
    max_conditions: int
    group_categories: bool = True
    constraints: tuple[Constraint, ...] = ()

    @property
    def actions(self) -> int:
        return int(self.cells.rewards.shape[1])

    @cached_property
    def rows(self) -> list[Row]:
        return [row for constraint in self.constraints for row in constraint.rows()]

    @cached_property
    def links(self) -> list[Link]:
        return [link for constraint in self.constraints for link in constraint.links()]

    def without(self, constraint: Constraint) -> Self:
        return replace(self, constraints=tuple(other for other in self.constraints if other is not constraint))

    def may_test(self, axes: frozenset[int]) -> bool:
        # A table needs one rule more than its longest rule has conditions.
        longest = min(self.max_conditions, self.max_rules - 1)
        return len(axes) <= longest and all(constraint.may_test(axes) for constraint in self.constraints)

    def tie_cost(self, conditions: Ints) -> Floats:
        """What a rule costs: it matters only between tables of equal value, and its conditions matter less."""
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
