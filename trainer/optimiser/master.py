"""The master problem in HiGHS: choose pooled rules that cover the grid exactly and keep to every row."""

import math
from dataclasses import dataclass

import highspy
import numpy as np
from scipy import sparse

from trainer.arrays import Floats
from trainer.optimiser.cells import Table
from trainer.optimiser.deadline import Deadline
from trainer.optimiser.pool import Pool
from trainer.optimiser.space import reward_range

_SCALE = 1e6  # The rewards' range in HiGHS's units, so that the costs that break ties exceed its tolerances.
_Status = highspy.HighsModelStatus


@dataclass(frozen=True)
class Choice:
    table: Table
    """Empty if none was found."""
    bound: float
    """No table of pooled rules is worth more; -inf if there is none."""


class Master:
    """Rows, in order: coverage, the number of rules, the problem's rows, clashes."""

    def __init__(self, pool: Pool) -> None:
        self.pool = pool
        problem, columns = pool.problem, len(pool.rules)
        coverage, self.corners = pool.coverage()
        self.clashes = list(pool.clashes())
        entries = [clash.columns for clash in self.clashes]
        starts = np.cumsum([0, *map(len, entries)])
        clashes = sparse.csr_array(
            (np.ones(starts[-1]), np.concatenate([np.zeros(0, dtype=int), *entries]), starts),
            shape=(len(entries), columns),
        )
        self.matrix = sparse.vstack([coverage, np.ones((1, columns)), pool.sums[1:], clashes], format="csc")
        self.matrix.sum_duplicates()
        cover = [1.0] + [0.0] * (len(self.corners) - 1)
        self._upper = np.array([*cover, problem.max_rules, *(row.most for row in problem.rows), *[1.0] * len(entries)])
        self._lower = np.array(cover + [-math.inf] * (len(self._upper) - len(cover)))
        self._unit = reward_range(problem) / _SCALE

    def choose(self, start: Table, nodes: int, gap: float, deadline: Deadline) -> Choice:
        """The best table, to within `gap`, found in at most `nodes` of branch and bound."""
        highs = self._model(self.pool.sums[0], deadline, integer=True)
        highs.setOptionValue("mip_max_nodes", nodes)
        highs.setOptionValue("mip_rel_gap", 0.0)
        highs.setOptionValue("mip_abs_gap", max(1e-6, gap / self._unit))
        highs.setOptionValue("mip_feasibility_tolerance", 1e-9)
        if start:
            solution = highspy.HighsSolution()
            solution.col_value = [float(rule in start) for rule in self.pool.rules]
            highs.setSolution(solution)
        highs.run()
        status, info = highs.getModelStatus(), highs.getInfo()
        deadline.was_hit |= status == _Status.kTimeLimit
        if status == _Status.kInfeasible:
            return Choice((), -math.inf)
        searched = status in (_Status.kOptimal, _Status.kSolutionLimit, _Status.kTimeLimit)
        bound = -info.mip_dual_bound * self._unit if searched else math.inf
        if info.primal_solution_status != highspy.SolutionStatus.kSolutionStatusFeasible:
            return Choice((), bound)
        chosen = np.flatnonzero(np.array(highs.getSolution().col_value) > 0.5)
        return Choice(tuple(self.pool.rules[column] for column in chosen), bound)

    def _model(self, values: Floats, deadline: Deadline, *, integer: bool) -> highspy.Highs:
        # A new model each time: HiGHS counts its time limit over all of one model's runs.
        highs = highspy.Highs()  # type: ignore[no-untyped-call]
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("threads", 1)
        highs.setOptionValue("time_limit", deadline.seconds_left)
        model = highspy.HighsLp()
        model.num_row_, model.num_col_ = self.matrix.shape
        model.col_cost_ = (-values / self._unit).astype(np.float64)
        model.col_lower_, model.col_upper_ = np.zeros(len(values)), np.full(len(values), 1.0 if integer else math.inf)
        model.row_lower_, model.row_upper_ = self._lower, self._upper
        model.a_matrix_.start_, model.a_matrix_.index_ = self.matrix.indptr, self.matrix.indices
        model.a_matrix_.value_ = self.matrix.data
        if integer:
            model.integrality_ = [highspy.HighsVarType.kInteger] * len(values)
        highs.passModel(model)
        return highs
