"""The state of a search: the incumbent, which is the best feasible table so far, and the lowest upper bound."""

import math
from collections.abc import Iterable

from coat_trainer.core.cells import CellRule, Table
from coat_trainer.optimiser.column_generation.column_pool import ColumnPool, RuleSums
from coat_trainer.optimiser.column_generation.duals import Duals
from coat_trainer.optimiser.column_generation.master_problem import MasterProblem
from coat_trainer.optimiser.constraints import TOLERANCE
from coat_trainer.optimiser.deadline import Deadline
from coat_trainer.optimiser.problem import ProblemData

_ROUNDING = 1e-12  # times the reward range: a gap this small is closed
_MIP_GAP_DIVISOR = 5  # The master problem is solved this much more tightly, leaving most of the gap for the bound.


class SearchState:
    """The best feasible table and the lowest bound, both net of tie-breaking costs."""

    def __init__(self, problem: ProblemData, deadline: Deadline) -> None:
        self.problem = problem
        self.deadline = deadline
        self.sums = RuleSums(problem)
        self.table: Table = ()
        self.value = -math.inf
        self.bound = math.inf
        self.duals: Duals | None = None
        """The feasible duals with the lowest objective."""
        self.relative_gap = 0.0
        """The relative gap at which to stop."""
        self.tolerance = 0.0
        """An absolute gap that is allowed besides."""

    @property
    def infeasible(self) -> bool:
        """Whether the bound proves that no table obeys the constraints."""
        return not self.table and self.bound < self.problem.cells.lowest_value

    @property
    def absolute_gap(self) -> float:
        """The absolute gap at which to stop: the tolerance, and the relative gap of the bound or the rewards' range."""
        return self.tolerance + self.relative_gap * min(abs(self.bound), 2 * self.problem.cells.reward_range)

    def should_stop(self) -> bool:
        """Whether the gap is closed, infeasibility is proven or time is up. The last records a timeout."""
        closed = self.bound - self.value <= max(self.absolute_gap, _ROUNDING * self.problem.cells.reward_range)
        return closed or self.infeasible or self.deadline.should_stop()

    def is_feasible(self, table: Table) -> bool:
        """Whether a table of allowed rules obeys `max_rules`, the rows and the links."""
        if len(table) > self.problem.max_rules:
            return False
        used = self.sums.of_table(table)[1:]
        within_rows = all(
            amount <= row.right_side + TOLERANCE for amount, row in zip(used, self.problem.rows, strict=True)
        )
        return within_rows and not any(ColumnPool(self.sums, table).cliques())

    def offer(self, table: Table) -> None:
        """Make a table of allowed rules the incumbent if it is feasible and better."""
        if table and (value := float(self.sums.of_table(table)[0])) > self.value and self.is_feasible(table):
            self.table, self.value = table, value

    def solve_master(self, rules: Iterable[CellRule], nodes: int) -> float:
        """Solve the integer master problem over these rules and the incumbent's, and keep a better table.

        Returns an upper bound on the tables made of those rules only.
        """
        if not (rules := [*self.table, *rules]):
            return -math.inf
        master = MasterProblem(ColumnPool(self.sums, rules))
        table, bound = master.solve_integer(self.table, nodes, self.absolute_gap / _MIP_GAP_DIVISOR, self.deadline)
        if table and (value := float(self.sums.of_table(table)[0])) > self.value:
            self.table, self.value = table, value
        return max(bound, self.value)

    def update_bound(self, duals: Duals) -> bool:
        """Lower the bound to the objective of feasible duals. Returns whether they are the best so far."""
        bound = duals.objective(self.problem.max_rules)
        self.bound = min(self.bound, bound)
        if better := self.duals is None or bound < self.duals.objective(self.problem.max_rules):
            self.duals = duals
        return better
