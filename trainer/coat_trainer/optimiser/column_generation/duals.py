"""The dual of the master problem's linear relaxation, whose feasible points bound the value of every table.

    minimise    sum_i u[i] + K v + constant
    subject to  sum over cells i in B of (r~[i, a] - u[i]) - v - tie(B) <= 0    for every allowed rule (B, a)
                v >= 0, u free

u are the duals of the set-partitioning rows, and v that of the limit of K rules. The duals of the other rows are
folded into the Lagrangian rewards r~ and the constant. The left side of the constraint is the rule's reduced cost.
See Lübbecke and Desrosiers (2005).

Dual ascent finds a feasible point without a linear programme, whose dense rows would stall it.
Write each cell's dual as u[i] = max_a r~[i, a] - w[i]. For a fixed dual v of the number of rules, the dual of the
master problem becomes a packing problem:

    maximise    sum_i w[i]
    subject to  sum over cells i in B of w[i] <= v + tie(B) + regret(B)    for every allowed box B,  w >= 0

regret(B) is what the cells of B lose by sharing their best common action. The packing is solved approximately by
multiplicative updates (after Plotkin, Shmoys and Tardos, 1995) and then scaled to feasibility, so the bound is valid
after any number of steps.
"""

from dataclasses import dataclass

import numpy as np
from numba import njit

from coat_trainer.core.arrays import Floats
from coat_trainer.optimiser.deadline import Deadline
from coat_trainer.optimiser.lagrangian import Lagrangian
from coat_trainer.optimiser.rule_space.space import RuleSpace

_WEIGHT_FLOOR = 1e-3  # times the mean weight: a multiplicative update could never move a weight of 0
_FIRST_SQUARINGS, _ADDED_SQUARINGS = 3, 4  # The exponent grows from 8 to 64: a low one moves fast, a high one is exact.
_PENALTY_RANGE = 1e-3, 1e30  # limits how far one update moves a weight
_MIN_UTILISATION, _MAX_UTILISATION = 0.1, 10.0  # Outside these, the power would underflow or overflow.
_FINAL_SCALINGS = 2  # The first restores feasibility; the next takes up the slack that it leaves.


@dataclass(frozen=True)
class Duals:
    """A dual solution, feasible or not. No table is worth more than its objective plus the table's reduced costs."""

    lagrangian: Lagrangian
    cell_duals: Floats
    rule_dual: float

    def objective(self, max_rules: int) -> float:
        """The dual objective, which is an upper bound if no rule has a positive reduced cost."""
        return self.lagrangian.constant + float(self.cell_duals.sum()) + self.rule_dual * max_rules

    @property
    def net_rewards(self) -> Floats:
        """Cells x actions: the Lagrangian rewards less each cell's dual."""
        return self.lagrangian.rewards - self.cell_duals[:, None]

    def towards(self, other: "Duals", weight: float) -> "Duals":
        """The convex combination of these duals and `other`, with `weight` on `other`."""
        start, end = self.lagrangian, other.lagrangian
        return Duals(
            Lagrangian(
                start.rewards + weight * (end.rewards - start.rewards),
                start.constant + weight * (end.constant - start.constant),
                start.row_duals + weight * (end.row_duals - start.row_duals),
            ),
            self.cell_duals + weight * (other.cell_duals - self.cell_duals),
            self.rule_dual + weight * (other.rule_dual - self.rule_dual),
        )


def dual_ascent(space: RuleSpace, lagrangian: Lagrangian, rule_dual: float, steps: int, deadline: Deadline) -> Duals:
    """Feasible duals after at most `steps` multiplicative updates, each of which is two passes over the graph."""
    graph, best = space.graph, lagrangian.rewards.max(axis=1)
    capacities = rule_dual - space.value(lagrangian.rewards - best[:, None]).values
    inverse_capacities = 1 / np.maximum(capacities, np.finfo(float).tiny)
    weights = best - np.median(lagrangian.rewards, axis=1)
    weights += _WEIGHT_FLOOR * (weights.mean() or 1.0)

    def scaled_to_fit(weights: Floats) -> Floats:
        utilisation = graph.spread_to_cells(graph.total(weights) * inverse_capacities, largest=True)
        return weights / np.where(utilisation > 0, utilisation, 1.0)

    weights = scaled_to_fit(weights)
    for step in range(steps):
        if deadline.should_stop():
            break
        squarings = _FIRST_SQUARINGS + _ADDED_SQUARINGS * step // steps
        box_penalties = graph.total(weights)
        _penalise(box_penalties, inverse_capacities, squarings)
        cell_penalties = graph.spread_to_cells(box_penalties)
        weights = weights * np.clip(cell_penalties, *_PENALTY_RANGE) ** (-1 / 2**squarings)
    for _ in range(_FINAL_SCALINGS):
        weights = scaled_to_fit(weights)
    return Duals(lagrangian, best - weights, rule_dual)


@njit(cache=True)
def _penalise(loads: Floats, inverse_capacities: Floats, squarings: int) -> None:
    """Replace each box's load with (load / capacity) ** 2 ** squarings, a smooth indicator that it is tight."""
    for box in range(len(loads)):
        utilisation = loads[box] * inverse_capacities[box]
        utilisation = min(utilisation, _MAX_UTILISATION) if utilisation > _MIN_UTILISATION else 0.0
        for done in range(_FIRST_SQUARINGS + _ADDED_SQUARINGS):  # A fixed count lets the outer loop be vectorised.
            utilisation *= utilisation if done < squarings else 1.0
        loads[box] = utilisation
