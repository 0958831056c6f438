"""The master problem: a set-partitioning integer programme over the pooled rules, solved by HiGHS.

With z[j] = 1 if rule j is in the table, c[j] its reward less its tie-breaking cost, and g[k, j] its part of row k:

    maximise    sum_j c[j] z[j]
    subject to  sum of z[j] over the rules that hold cell i  = 1       for every cell of the grid
                sum_j z[j]                                  <= K       max_rules
                sum_j g[k, j] z[j]                          <= b[k]    for every row k
                sum of z[j] over clique Q                   <= 1       for cliques of rules that break a link
                z binary

It follows the COAT paper (Drissi, Ettl et al., section 4.2), but covers the whole grid and not only the logged rows.
`column_pool.py` writes the first rows sparsely, and `duals.py` states the dual of the linear relaxation.
"""

import math
from itertools import compress

import highspy
import numpy as np
from scipy import sparse

from coat_trainer.core.arrays import Floats
from coat_trainer.core.cells import Table
from coat_trainer.optimiser.column_generation.column_pool import ColumnPool
from coat_trainer.optimiser.column_generation.duals import Duals
from coat_trainer.optimiser.deadline import Deadline
from coat_trainer.optimiser.lagrangian import Lagrangian

_SCALE = 1e6  # The rewards' range in HiGHS's units, so that the costs that break ties exceed its tolerances.
_MIN_SECONDS = 1.0  # Even past the deadline, this long turns the work done so far into a table.
_Status = highspy.HighsModelStatus


class MasterProblem:
    """The master problem restricted to a pool. Its rows, in order: exact cover, `max_rules`, the problem's, cliques."""

    def __init__(self, pool: ColumnPool) -> None:
        self._pool = pool
        problem, columns = pool.problem, len(pool.rules)
        self._coverage, self._cliques = pool.coverage(), list(pool.cliques())
        entries = [clique.columns for clique in self._cliques]
        starts = np.cumsum([0, *map(len, entries)])
        cliques = sparse.csr_array(
            (np.ones(starts[-1]), np.concatenate([np.zeros(0, dtype=int), *entries]), starts),
            shape=(len(entries), columns),
        )
        self.matrix = sparse.vstack(
            [self._coverage.matrix, np.ones((1, columns)), pool.sums[1:], cliques], format="csc"
        )
        self.matrix.sum_duplicates()
        cover = [1.0] + [0.0] * (len(self._coverage.corners) - 1)
        self._upper = np.array(
            [*cover, problem.max_rules, *(row.right_side for row in problem.rows), *[1.0] * len(entries)]
        )
        self._lower = np.array(cover + [-math.inf] * (len(self._upper) - len(cover)))
        self._unit = problem.cells.reward_range / _SCALE

    def solve_relaxation(self, centre: Duals, radius: float, deadline: Deadline) -> Duals | None:
        """The duals of the linear relaxation, with each corner's within `radius` of the centre's; None if unsolved.

        The pooled rules leave most duals undetermined. The interior-point method picks central ones, and corners that
        no pooled rule has keep the centre's. Every cell of the grid must be listed.
        """
        problem, corners = self._pool.problem, len(self._coverage.corners)
        centre_duals = self._coverage.to_corners(centre.cell_duals)
        values = self._pool.sums[0] - centre_duals @ self._coverage.matrix
        # Slack columns with a cost put a box around each row's dual.
        slacks = sparse.eye_array(self.matrix.shape[0], corners)
        matrix = sparse.hstack([self.matrix, slacks, -slacks], format="csc")
        highs = self._model(matrix, np.append(values, np.full(2 * corners, -radius)), deadline.seconds_left)
        for option, value in {"solver": "ipm", "run_crossover": "off", "presolve": "off"}.items():
            highs.setOptionValue(option, value)
        highs.run()
        if highs.getModelStatus() != _Status.kOptimal:
            return None
        duals = -np.array(highs.getSolution().row_dual) * self._unit
        rule_dual, row_duals, clique_duals = np.split(np.maximum(duals[corners:], 0), [1, 1 + len(problem.rows)])
        rewards, sizes = problem.cells.rewards.copy(), [axis.size for axis in problem.cells.axes]
        for dual, row in zip(row_duals, problem.rows, strict=True):
            rewards -= dual * row.amounts
        for dual, clique in zip(clique_duals, self._cliques, strict=True):
            for levels, actions in zip(clique.cells, clique.actions, strict=True):
                rewards[np.ravel_multi_index(levels, sizes), actions] -= dual
        constant = float(row_duals @ [row.right_side for row in problem.rows] + clique_duals.sum())
        cell_duals = centre.cell_duals + self._coverage.to_cells(duals[:corners])
        return Duals(Lagrangian(rewards, constant, row_duals), cell_duals, float(rule_dual[0]))

    def solve_integer(self, start: Table, nodes: int, gap: float, deadline: Deadline) -> tuple[Table, float]:
        """The best table to within the absolute `gap`, from at most `nodes` of branch and bound after `start`.

        Returns it, or an empty one, and a bound on every table of pooled rules, which is -inf if there is none.
        """
        rules = self._pool.rules
        highs = self._model(self.matrix, self._pool.sums[0], max(deadline.seconds_left, _MIN_SECONDS))
        columns = np.arange(len(rules), dtype=np.int32)
        highs.changeColsBounds(len(rules), columns, np.zeros(len(rules)), np.ones(len(rules)))
        highs.changeColsIntegrality(len(rules), columns, np.ones(len(rules), dtype=np.uint8))
        highs.setOptionValue("mip_max_nodes", nodes)
        highs.setOptionValue("mip_rel_gap", 0.0)
        highs.setOptionValue("mip_abs_gap", max(1e-6, gap / self._unit))
        highs.setOptionValue("mip_feasibility_tolerance", 1e-8)
        if chosen := set(start):
            highs.setSolution(len(rules), columns, np.array([rule in chosen for rule in rules], dtype=float))
        highs.run()
        status, info = highs.getModelStatus(), highs.getInfo()
        if status == _Status.kTimeLimit:
            deadline.record_timeout()
        if status == _Status.kInfeasible:
            return (), -math.inf
        searched = status in (_Status.kOptimal, _Status.kSolutionLimit, _Status.kTimeLimit)
        bound = -info.mip_dual_bound * self._unit if searched else math.inf
        if info.primal_solution_status != highspy.SolutionStatus.kSolutionStatusFeasible:
            return (), bound
        return tuple(compress(rules, np.array(highs.getSolution().col_value) > 0.5)), bound

    def _model(self, matrix: sparse.csc_array, values: Floats, seconds: float) -> highspy.Highs:
        """A HiGHS model that maximises `values` over non-negative columns, within the rows' bounds."""
        # A new model each time, because HiGHS counts its time limit over all of one model's runs. Its scheduler is
        # reset because it refuses a thread count other than the one that it was first started with.
        highspy.Highs.resetGlobalScheduler(True)
        highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("threads", 1)
        highs.setOptionValue("time_limit", seconds)
        (rows, columns), costs = matrix.shape, (-values / self._unit).astype(np.float64)
        highs.addRows(rows, self._lower, self._upper, 0, [], [], [])
        bounds = np.zeros(columns), np.full(columns, math.inf)
        highs.addCols(columns, costs, *bounds, matrix.nnz, matrix.indptr, matrix.indices, matrix.data)
        return highs
