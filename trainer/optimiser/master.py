"""The master problem in HiGHS: choose pooled rules that cover the grid exactly and keep to every row."""

import math
from dataclasses import dataclass
from itertools import compress

import highspy
import numpy as np
from scipy import sparse

from trainer.arrays import Floats
from trainer.cells import Table
from trainer.optimiser.deadline import Deadline
from trainer.optimiser.duals import Duals
from trainer.optimiser.pool import Pool
from trainer.optimiser.relaxation import Priced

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
        self._pool = pool
        problem, columns = pool.problem, len(pool.rules)
        self._coverage, self._clashes = pool.coverage(), list(pool.clashes())
        entries = [clash.columns for clash in self._clashes]
        starts = np.cumsum([0, *map(len, entries)])
        clashes = sparse.csr_array(
            (np.ones(starts[-1]), np.concatenate([np.zeros(0, dtype=int), *entries]), starts),
            shape=(len(entries), columns),
        )
        self.matrix = sparse.vstack(
            [self._coverage.matrix, np.ones((1, columns)), pool.sums[1:], clashes], format="csc"
        )
        self.matrix.sum_duplicates()
        cover = [1.0] + [0.0] * (len(self._coverage.corners) - 1)
        self._upper = np.array([*cover, problem.max_rules, *(row.most for row in problem.rows), *[1.0] * len(entries)])
        self._lower = np.array(cover + [-math.inf] * (len(self._upper) - len(cover)))
        self._unit = problem.cells.reward_range / _SCALE

    def relax(self, centre: Duals, reach: float, deadline: Deadline) -> Duals | None:
        """The relaxation's duals, kept near the centre's: no corner's price moves by more than `reach`.

        The pool's rules leave most prices undetermined. Interior point picks central ones, and the corners that no
        pooled rule has keep the centre's. Needs every cell of the grid to be listed.
        """
        problem, corners = self._pool.problem, len(self._coverage.corners)
        held = self._coverage.to_corners(centre.cell_prices)
        values = self._pool.sums[0] - held @ self._coverage.matrix
        # Letting a row be broken at a cost puts a box round its dual.
        breaks = sparse.eye_array(self.matrix.shape[0], corners)
        matrix = sparse.hstack([self.matrix, breaks, -breaks], format="csc")
        highs = self._model(matrix, np.append(values, np.full(2 * corners, -reach)), deadline.seconds_left)
        for option, value in {"solver": "ipm", "run_crossover": "off", "presolve": "off"}.items():
            highs.setOptionValue(option, value)
        highs.run()
        if highs.getModelStatus() != _Status.kOptimal:
            return None
        duals = -np.array(highs.getSolution().row_dual) * self._unit
        rule_price, row_prices, clash_prices = np.split(np.maximum(duals[corners:], 0), [1, 1 + len(problem.rows)])
        rewards, sizes = problem.cells.rewards.copy(), [axis.size for axis in problem.cells.axes]
        for price, row in zip(row_prices, problem.rows, strict=True):
            rewards -= price * row.amounts
        for price, clash in zip(clash_prices, self._clashes, strict=True):
            for levels, actions in zip(clash.cells, clash.actions, strict=True):
                rewards[np.ravel_multi_index(levels, sizes), actions] -= price
        credit = float(row_prices @ [row.most for row in problem.rows] + clash_prices.sum())
        cell_prices = centre.cell_prices + self._coverage.to_cells(duals[:corners])
        return Duals(Priced(rewards, credit, row_prices), cell_prices, float(rule_price[0]))

    def choose(self, start: Table, nodes: int, gap: float, deadline: Deadline) -> Choice:
        """The best table, to within `gap`, found in at most `nodes` of branch and bound."""
        rules = self._pool.rules
        # Even past the deadline, a moment here turns the work done so far into a table.
        highs = self._model(self.matrix, self._pool.sums[0], max(deadline.seconds_left, 1.0))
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
            deadline.record_hit()
        if status == _Status.kInfeasible:
            return Choice((), -math.inf)
        searched = status in (_Status.kOptimal, _Status.kSolutionLimit, _Status.kTimeLimit)
        bound = -info.mip_dual_bound * self._unit if searched else math.inf
        if info.primal_solution_status != highspy.SolutionStatus.kSolutionStatusFeasible:
            return Choice((), bound)
        return Choice(tuple(compress(rules, np.array(highs.getSolution().col_value) > 0.5)), bound)

    def _model(self, matrix: sparse.csc_array, values: Floats, seconds: float) -> highspy.Highs:
        # A new model each time, because HiGHS counts its time limit over all of one model's runs. Its scheduler is
        # reset because it refuses a thread count other than the one that it was first started with.
        highspy.Highs.resetGlobalScheduler(True)
        highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("threads", 1)
        highs.setOptionValue("time_limit", seconds)
        model = highspy.HighsLp()
        model.num_row_, model.num_col_ = matrix.shape
        model.col_cost_ = (-values / self._unit).astype(np.float64)
        model.col_lower_, model.col_upper_ = np.zeros(len(values)), np.full(len(values), math.inf)
        model.row_lower_, model.row_upper_ = self._lower, self._upper
        model.a_matrix_.start_, model.a_matrix_.index_, model.a_matrix_.value_ = (
            matrix.indptr,
            matrix.indices,
            matrix.data,
        )
        highs.passModel(model)
        return highs
