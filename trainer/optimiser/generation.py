"""Column generation, which finds tables that no sequence of splits makes, and the final integer programme."""

import math

import numpy as np

from trainer.cells import Rule
from trainer.optimiser.duals import Duals
from trainer.optimiser.master import Master
from trainer.optimiser.pool import Pool
from trainer.optimiser.record import Record
from trainer.optimiser.space import RuleSpace
from trainer.optimiser.tree import Trees

_WORK = 6e7  # in additions while pricing
_WORK_PER_ENTRY = 1000  # of the master's matrix
_COLUMNS_A_ROUND = 150


def generate_columns(space: RuleSpace, record: Record, centre: Duals) -> list[Rule]:
    """Alternate between the restricted master and exact pricing, lowering the record's bound. Returns the pool.

    The duals are stabilised twice: the master keeps them in a box round the best so far, and pricing is done part
    of the way from those to the master's (Wentges smoothing).
    """
    problem = space.problem
    pool = dict.fromkeys([*record.table, *most_profitable(space, centre, _COLUMNS_A_ROUND, -math.inf)[0]])
    work, share = 0.0, 0.5
    while pool and work < _WORK and not record.finished:
        master = Master(Pool(record.sums, pool))
        reach = min(record.bound - record.value, problem.cells.reward_range) / 4
        if (restricted := master.relax(centre, reach, record.deadline)) is None:
            break
        duals = centre.towards(restricted, share)
        profits = duals.profits(space)
        settled = duals.without_profit(space, profits.values)
        if record.prove(settled):
            centre = settled
        gaining = np.flatnonzero(profits.values > 1e-7 * problem.cells.reward_range)
        best = gaining[np.argsort(-profits.values[gaining], kind="stable")[:_COLUMNS_A_ROUND]]
        before = len(pool)
        pool |= dict.fromkeys(space.table(profits, best.tolist()))
        pool |= dict.fromkeys(space.table(profits, Trees(space.graph, profits.values, 0.0).rules[:_COLUMNS_A_ROUND]))
        if len(pool) == before and share == 1:
            break
        share = 0.5 if len(pool) > before else 1.0
        work += space.allowed.size + _WORK_PER_ENTRY * master.matrix.nnz + 2e6
    return list(pool)


def close_gap(space: RuleSpace, record: Record, duals: Duals, pool: list[Rule], columns: int, nodes: int) -> None:
    """Choose among the pool and the rules that could be in a better table. If all of those fit, the result is exact."""
    bound = duals.credit(space.problem.max_rules)
    rules, best_left_out = most_profitable(space, duals, columns, record.value - bound)
    record.bound = min(record.bound, max(record.choose_from([*pool, *rules], nodes), bound + best_left_out))


def most_profitable(space: RuleSpace, duals: Duals, most: int, least: float) -> tuple[list[Rule], float]:
    """Up to `most` rules with a profit of at least `least`, and the best profit of such a rule that is left out."""
    profits, boxes, actions = np.zeros(0), np.zeros(0, dtype=int), np.zeros(0, dtype=int)
    for action, margins in enumerate(duals.margins.T):
        own = space.graph.total(margins) - space.costs - duals.rule_price
        found = np.flatnonzero(space.allowed[action] & (own >= least))
        profits, boxes = np.append(profits, own[found]), np.append(boxes, found)
        actions = np.append(actions, np.full(len(found), action))
        if len(profits) > most:
            kept = np.argpartition(-profits, most)[: most + 1]
            profits, boxes, actions, least = profits[kept], boxes[kept], actions[kept], profits[kept].min()
    order = np.lexsort((actions, boxes, -profits))
    rules = [Rule(space.graph.box(boxes[index]), int(actions[index])) for index in order[:most]]
    return rules, float(profits[order[most]]) if len(order) > most else -math.inf
