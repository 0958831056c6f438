"""Column generation, which finds tables that are not trees and lowers the bound, and the final integer programme.

The pricing subproblem finds the rules whose reduced cost is highest. For duals u (cells), v (the number of rules) and
Lagrangian rewards r~, which hold the duals of every other row:

    maximise over allowed rules (B, a):  reduced_cost(B, a) = sum over cells i in B of (r~[i, a] - u[i]) - v - tie(B)

The master problem maximises, so a positive reduced cost marks an improving column. This is the subproblem of the COAT
paper (Drissi, Ettl et al., section 4.3). Here it is solved exactly: one pass over the policy graph for each action
gives the reduced cost of every rule.
"""

import math
from dataclasses import replace

import numpy as np

from coat_trainer.core.arrays import Floats
from coat_trainer.core.cells import CellRule
from coat_trainer.optimiser.column_generation.column_pool import ColumnPool
from coat_trainer.optimiser.column_generation.duals import Duals
from coat_trainer.optimiser.column_generation.master_problem import MasterProblem
from coat_trainer.optimiser.parameters import MipBudget, SearchParameters
from coat_trainer.optimiser.rule_space.space import BoxValues, RuleSpace
from coat_trainer.optimiser.rule_space.tree_programme import TreeProgramme
from coat_trainer.optimiser.search_state import SearchState

_WORK_PER_ENTRY = 1000  # what a non-zero of the master's matrix costs to solve, in additions made by pricing
_WORK_PER_ITERATION = 2e6  # an iteration's fixed cost, in the same unit
_SMOOTHING = 0.5  # the weight of the master's duals; 1 after an iteration that finds no column
_BOX_SHARE_OF_GAP = 0.25  # A wider box lets the duals move further in an iteration, and oscillate more.
_MIN_REDUCED_COST = 1e-7  # times the reward range; anything less is rounding
_WEIGHT_FLOOR = 1e-3  # times the mean weight, so that a cell with no slack can still take part of an increase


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


def reduced_costs(space: RuleSpace, duals: Duals) -> BoxValues:
    """The highest reduced cost of each box, and the action that has it."""
    best = space.value(duals.net_rewards)
    return replace(best, values=best.values - duals.rule_dual)


def best_columns(space: RuleSpace, duals: Duals, count: int, threshold: float) -> tuple[list[CellRule], float]:
    """The `count` rules of highest reduced cost among those that reach `threshold`, and the next one's reduced cost.

    A box may appear with several actions. The second result is -inf if no such rule is left out.
    """
    costs, boxes, actions = np.zeros(0), np.zeros(0, dtype=int), np.zeros(0, dtype=int)
    for action, net_rewards in enumerate(duals.net_rewards.T):
        of_action = space.graph.total(net_rewards) - space.costs - duals.rule_dual
        found = np.flatnonzero(space.allowed[action] & (of_action >= threshold))
        costs, boxes = np.append(costs, of_action[found]), np.append(boxes, found)
        actions = np.append(actions, np.full(len(found), action))
        if len(costs) > count:
            kept = np.argpartition(-costs, count)[: count + 1]
            costs, boxes, actions, threshold = costs[kept], boxes[kept], actions[kept], costs[kept].min()
    order = np.lexsort((actions, boxes, -costs))
    rules = [CellRule(space.graph.box(boxes[index]), int(actions[index])) for index in order[:count]]
    return rules, float(costs[order[count]]) if len(order) > count else -math.inf


def make_dual_feasible(space: RuleSpace, duals: Duals, costs: Floats) -> Duals:
    """The duals, raised until no box's reduced cost in `costs` is positive, so that their objective is a bound.

    Either the cells' duals rise, or the dual of the number of rules rises by the highest reduced cost (the Lagrangian
    bound of Lübbecke and Desrosiers, 2005), whichever adds less to the objective.
    """
    highest = max(0.0, float(costs.max()))
    weights = np.abs(duals.lagrangian.rewards.max(axis=1) - duals.cell_duals)
    weights += _WEIGHT_FLOOR * (weights.mean() or 1.0)
    increases = weights * space.graph.spread_to_cells(np.maximum(costs, 0) / space.graph.total(weights), largest=True)
    if increases.sum() < highest * space.problem.max_rules:
        return replace(duals, cell_duals=duals.cell_duals + increases)
    return replace(duals, rule_dual=duals.rule_dual + highest)
