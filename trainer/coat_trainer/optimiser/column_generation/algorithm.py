"""Column generation, which finds tables that are not trees and lowers the bound, and the final integer programme."""

import math

import numpy as np

from coat_trainer.core.cells import CellRule
from coat_trainer.optimiser.column_generation.column_pool import ColumnPool
from coat_trainer.optimiser.column_generation.duals import Duals
from coat_trainer.optimiser.column_generation.master_problem import MasterProblem
from coat_trainer.optimiser.column_generation.pricing_subproblem import best_columns, make_dual_feasible, reduced_costs
from coat_trainer.optimiser.parameters import MipBudget, SearchParameters
from coat_trainer.optimiser.rule_space.space import RuleSpace
from coat_trainer.optimiser.rule_space.tree_programme import TreeProgramme
from coat_trainer.optimiser.search_state import SearchState

_WORK_PER_ENTRY = 1000  # what a non-zero of the master's matrix costs to solve, in additions made by pricing
_WORK_PER_ITERATION = 2e6  # an iteration's fixed cost, in the same unit
_SMOOTHING = 0.5  # the weight of the master's duals; 1 after an iteration that finds no column
_BOX_SHARE_OF_GAP = 0.25  # A wider box lets the duals move further in an iteration, and oscillate more.
_MIN_REDUCED_COST = 1e-7  # times the reward range; anything less is rounding


def generate_columns(
    space: RuleSpace, state: SearchState, centre: Duals, parameters: SearchParameters
) -> list[CellRule]:
    """Alternate between the restricted master problem and the pricing subproblem, and return the columns.

    Every iteration may lower the incumbent's bound. The duals are stabilised twice: the master problem keeps them in a
    box around `centre`, the best so far (Marsten, Hogan and Blankenship, 1975), and pricing uses a point between the
    centre and the master's duals (Wentges, 1997). Every cell of the grid must be listed.
    """
    problem, count = space.problem, parameters.columns_per_iteration
    pool = dict.fromkeys([*state.table, *best_columns(space, centre, count, -math.inf)[0]])
    work, weight = 0.0, _SMOOTHING
    while pool and work < parameters.column_generation_work and not state.should_stop():
        master = MasterProblem(ColumnPool(state.sums, pool))
        radius = min(state.bound - state.value, problem.cells.reward_range) * _BOX_SHARE_OF_GAP
        if (restricted := master.solve_relaxation(centre, radius, state.deadline)) is None:
            break
        duals = centre.towards(restricted, weight)
        costs = reduced_costs(space, duals)
        feasible = make_dual_feasible(space, duals, costs.values)
        if state.update_bound(feasible):
            centre = feasible
        improving = np.flatnonzero(costs.values > _MIN_REDUCED_COST * problem.cells.reward_range)
        best = improving[np.argsort(-costs.values[improving], kind="stable")[:count]]
        before = len(pool)
        pool |= dict.fromkeys(space.table(costs, best.tolist()))
        pool |= dict.fromkeys(space.table(costs, TreeProgramme(space.graph, costs.values, 0.0).rules[:count]))
        if len(pool) == before and weight == 1:
            break
        weight = _SMOOTHING if len(pool) > before else 1.0
        work += space.allowed.size + _WORK_PER_ENTRY * master.matrix.nnz + _WORK_PER_ITERATION
    return list(pool)


def close_gap(space: RuleSpace, state: SearchState, duals: Duals, pool: list[CellRule], budget: MipBudget) -> None:
    """Solve the integer master problem over the pool and the rules that could be in a better table.

    This is reduced-cost fixing: at feasible duals, no rule of a better table has a reduced cost below the incumbent's
    value less the bound. If all the other rules fit the budget, the result is exact.
    """
    bound = duals.objective(space.problem.max_rules)
    rules, best_left_out = best_columns(space, duals, budget.columns, state.value - bound)
    state.bound = min(state.bound, max(state.solve_master([*pool, *rules], budget.nodes), bound + best_left_out))
