"""The best table and the lowest bound found so far."""

import math
from collections.abc import Iterable

from trainer.cells import Rule, Table
from trainer.optimiser.constraints import TOLERANCE
from trainer.optimiser.deadline import Deadline
from trainer.optimiser.duals import Duals
from trainer.optimiser.master import Master
from trainer.optimiser.pool import Pool, Sums
from trainer.optimiser.problem import Problem


class Record:
    """Values and bounds here are net of the costs that break ties."""

    def __init__(self, problem: Problem, deadline: Deadline) -> None:
        self.problem = problem
        self.deadline = deadline
        self.sums = Sums(problem)
        self.table: Table = ()
        self.value = -math.inf
        self.bound = math.inf
        self.duals: Duals | None = None
        """Those with the lowest bound."""
        self.tolerance = 0.0
        """The relative gap at which to stop."""

    @property
    def impossible(self) -> bool:
        """Whether it is proven that no table obeys the constraints."""
        return not self.table and self.bound < self.problem.cells.lowest_value

    @property
    def close_enough(self) -> float:
        return self.tolerance * min(abs(self.bound), 2 * self.problem.cells.reward_range)

    @property
    def finished(self) -> bool:
        closed = self.bound - self.value <= max(self.close_enough, 1e-12 * self.problem.cells.reward_range)
        return closed or self.impossible or self.deadline.passed

    def obeyed_by(self, table: Table) -> bool:
        """Whether a table of allowed rules keeps to the budget of rules, the rows and the links."""
        if len(table) > self.problem.max_rules:
            return False
        used = self.sums.of_table(table)[1:]
        within_rows = all(amount <= row.most + TOLERANCE for amount, row in zip(used, self.problem.rows, strict=True))
        return within_rows and not any(Pool(self.sums, table).clashes())

    def consider(self, table: Table) -> None:
        """Keep a table of allowed rules if it is the best yet and obeys the rest."""
        if table and self.sums.of_table(table)[0] > self.value and self.obeyed_by(table):
            self._keep(table)

    def choose_from(self, rules: Iterable[Rule], nodes: int) -> float:
        """Solve the master problem over these rules and the best table's. Returns a bound on tables made of them."""
        if not (rules := [*self.table, *rules]):
            return -math.inf
        choice = Master(Pool(self.sums, rules)).choose(self.table, nodes, self.close_enough / 5, self.deadline)
        if choice.table and self.sums.of_table(choice.table)[0] > self.value:
            self._keep(choice.table)
        return max(choice.bound, self.value)

    def prove(self, duals: Duals) -> bool:
        """Take duals at which no rule profits. Returns whether they are the best yet."""
        bound = duals.credit(self.problem.max_rules)
        self.bound = min(self.bound, bound)
        if better := self.duals is None or bound < self.duals.credit(self.problem.max_rules):
            self.duals = duals
        return better

    def _keep(self, table: Table) -> None:
        self.table, self.value = table, float(self.sums.of_table(table)[0])
