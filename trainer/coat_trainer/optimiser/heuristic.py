"""A fast heuristic solution with no bound, for cross-fitting and for the status of each constraint."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from coat_trainer.core.cells import Table
from coat_trainer.optimiser.deadline import Deadline
from coat_trainer.optimiser.lagrangian import Lagrangian, LagrangianRelaxation
from coat_trainer.optimiser.problem import ProblemData
from coat_trainer.optimiser.rule_space.graph import PolicyGraph
from coat_trainer.optimiser.rule_space.space import BoxValues, RuleSpace, build_space
from coat_trainer.optimiser.rule_space.tree_programme import TreeProgramme, smaller_trees

_MEMORY = 4e7  # bytes for the policy graph: a small part of the full search's, for speed
_AXES_IN_ONE_SUBGRAPH = 6  # With more, one coarse subgraph misses features that matter in only one branch.
_REFINEMENTS = 2  # of the graph, in that case


@dataclass(frozen=True)
class HeuristicSolution:
    """The best tree in a small rule space under the Lagrangian rewards, with what is needed to find smaller ones.

    Constraints across rules are relaxed, so its table may violate them.
    """

    space: RuleSpace
    box_values: BoxValues
    programme: TreeProgramme
    boxes: list[int]
    constant: float
    """The Lagrangian's."""

    @classmethod
    def of(
        cls,
        problem: ProblemData,
        deadline: Deadline | None = None,
        lagrangian: Lagrangian | None = None,
        graph: PolicyGraph | None = None,
    ) -> Self:
        """Solve a problem, reusing a `lagrangian` or a `graph` if given. A deadline that passes makes it rougher."""
        deadline = deadline or Deadline(math.inf)
        lagrangian = lagrangian or LagrangianRelaxation(problem).minimise(deadline)
        if graph is None:
            refinements = _REFINEMENTS if len(problem.cells.axes) > _AXES_IN_ONE_SUBGRAPH else 0
            space = build_space(problem, lagrangian.rewards, _MEMORY, refinements, deadline)
        else:
            space = RuleSpace(problem, graph, complete=False)
        box_values = space.value(lagrangian.rewards)
        boxes, programme = space.best_tree(box_values, problem.max_rules)
        return cls(space, box_values, programme, boxes, lagrangian.constant)

    @property
    def table(self) -> Table:
        """The tree's rules. Empty if there is no tree."""
        return self.space.table(self.box_values, self.boxes)

    @property
    def value(self) -> float:
        """The tree's Lagrangian value, which estimates that of the best feasible table. -inf if there is no tree."""
        return float(self.box_values.values[self.boxes].sum()) + self.constant if self.boxes else -math.inf

    def smaller_tables(self, sizes: Sequence[int]) -> dict[int, Table]:
        """A table of at most each of these numbers of rules, under the same multipliers, where one is found."""
        trees = zip(sizes, smaller_trees(self.programme, sizes), strict=True) if self.boxes else ()
        return {size: self.space.table(self.box_values, boxes) for size, boxes in trees if boxes}
