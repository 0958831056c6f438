"""The Lagrangian relaxation of the constraints across rules (Geoffrion, 1974).

Rows sum_i g[k, i, a_i] <= b[k] get multipliers lambda >= 0, and links get multipliers mu >= 0. Moving both into the
objective leaves rewards that depend on one cell and action only:

    r~[i, a] = r[i, a] - sum_k lambda[k] g[k, i, a] - (mu of each link inequality that holds (i, a))
    constant = sum_k lambda[k] b[k] + sum(mu)
    value of a feasible table <= sum_i r~[i, a_i] + constant <= sum_i max_a r~[i, a] + constant
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from coat_trainer.core.arrays import Floats, Ints
from coat_trainer.core.cells import total_under_actions
from coat_trainer.optimiser.constraints import Constraint
from coat_trainer.optimiser.deadline import Deadline
from coat_trainer.optimiser.link_multipliers import LinkMultipliers
from coat_trainer.optimiser.parameters import DEFAULT_PARAMETERS, CuttingPlanes, RelaxationParameters
from coat_trainer.optimiser.problem import ProblemData
from coat_trainer.optimiser.ties import Ties

_RANGE_FLOOR = 1e-3  # times the mean range, so that a cell whose actions all tie has a finite scale


@dataclass(frozen=True)
class Lagrangian:
    """The relaxed objective at fixed multipliers. It values every feasible table at no less than its true value."""

    rewards: Floats  # cells x actions
    constant: float
    """The term of the relaxed objective that is the same for every table."""
    row_duals: Floats

    @property
    def bound(self) -> float:
        """The Lagrangian bound: the relaxed objective when every cell takes its best action."""
        return float(self.rewards.max(axis=1).sum()) + self.constant


class LagrangianRelaxation:
    """Holds the multipliers of every row and link, and moves them towards the lowest bound.

    The links' come from isotonic regression, until `start_message_passing` is called. Cells that `ties` groups
    share their rewards and their links.
    """

    def __init__(
        self,
        problem: ProblemData,
        parameters: RelaxationParameters = DEFAULT_PARAMETERS.relaxation,
        ties: Ties | None = None,
        row_duals: Floats | None = None,
    ) -> None:
        self._problem, self._parameters, self._message_passing = problem, parameters, False
        self.ties = ties or Ties.none(problem.cells)
        self._barred = self.ties.total(problem.barred.astype(float)) > 0
        self._links = LinkMultipliers(problem.cells, problem.links, self.ties)
        self._right_sides = np.array([row.right_side for row in problem.rows])
        self._row_duals: Floats = np.zeros(len(problem.rows)) if row_duals is None else row_duals
        self._ranges = np.array([np.ptp(row.amounts, axis=1).sum() or 1.0 for row in problem.rows])
        self._row_direction: Floats = np.zeros_like(self._row_duals)
        self._link_direction: Floats = np.zeros_like(self._links.multipliers)

    def evaluate(self, sweeps: int = 0) -> Lagrangian:
        """The Lagrangian at the current multipliers, after `sweeps` have improved the links'.

        An action that no rule can give a cell is penalised by more than any table could gain from it.
        """
        rewards = self._problem.cells.rewards.copy()
        for dual, row in zip(self._row_duals, self._problem.rows, strict=True):
            rewards -= dual * row.amounts
        rewards = self.ties.total(rewards)
        constant = 0.0 if self._message_passing else self._links.fit(rewards, sweeps)
        if self._barred.any():
            rewards -= self._barred * 2 * (np.ptp(rewards, axis=1).sum() or 1.0)
        constant += self._links.apply(rewards, sweeps if self._message_passing else 0)
        constant += float(self._row_duals @ self._right_sides)
        return Lagrangian(self.ties.share(rewards), constant, self._row_duals)

    def without(self, constraint: Constraint) -> "LagrangianRelaxation":
        """The relaxation of the problem less one constraint, in which the others keep their multipliers.

        It keeps the ties too, which that constraint may have caused, so it gives an estimate and no bound.
        """
        problem = self._problem
        row_duals = self._row_duals[[row.constraint is not constraint for row in problem.rows]]
        looser = LagrangianRelaxation(problem.without(constraint), self._parameters, self.ties, row_duals)
        kept_links = np.array([link.constraint is not constraint for link in problem.links], dtype=bool)
        kept = kept_links[self._links.pairs[:, 2]]
        looser._links.fitted, looser._links.multipliers = self._links.fitted[kept], self._links.multipliers[kept]
        return looser

    def start_message_passing(self) -> None:
        """Take the links' multipliers from message passing from now on."""
        self._message_passing = True
        self._links.fitted[:] = 0

    def active_links(self) -> set[Constraint]:
        """The constraints that have a link with a positive multiplier."""
        links = self._links.pairs[(self._links.fitted + self._links.multipliers).any(axis=1), 2]
        return {self._problem.links[link].constraint for link in np.unique(links)}

    def minimise(self, deadline: Deadline) -> Lagrangian:
        """Minimise the Lagrangian bound over the multipliers, and return the best Lagrangian found."""
        parameters = self._parameters
        if not self._problem.rows:
            return self.evaluate(parameters.final_sweeps)
        best = self.cutting_planes(lambda each: each.rewards.argmax(axis=1), parameters.over_cells, deadline)
        return min(best, self.evaluate(parameters.final_sweeps), key=lambda lagrangian: lagrangian.bound)

    def cutting_planes(
        self, best_actions: Callable[[Lagrangian], Ints | None], parameters: CuttingPlanes, deadline: Deadline
    ) -> Lagrangian:
        """Move the rows' multipliers to where the relaxed problem is worth least, and return that Lagrangian.

        This is Kelley's (1960) cutting-plane method, in a box around the best point so far, which each better point
        widens. `best_actions` solves the relaxed problem, and may end the method by returning None.
        """
        from scipy.optimize import linprog  # Slow to load, and only limits need it.

        unit, floor = self._problem.cells.reward_range, self._problem.cells.lowest_value
        # The linear programme is written in these units, to suit its tolerances.
        scales, radius = self._parameters.box_unit * unit / self._ranges, parameters.radius
        planes: list[list[float]] = []
        intercepts = []
        best = lagrangian = self.evaluate(self._parameters.sweeps_per_plane)
        lowest = math.inf
        while (actions := best_actions(lagrangian)) is not None:
            value, slack = total_under_actions(lagrangian.rewards, actions) + lagrangian.constant, self._slack(actions)
            if value < lowest:
                best, lowest, radius = lagrangian, value, min(2 * radius, 1)
            if len(planes) == parameters.planes or lowest < floor or deadline.should_stop():
                break
            planes.append([-1.0, *(slack * scales / unit)])
            intercepts.append((slack @ lagrangian.row_duals - value + floor) / unit)
            # The trust region is widened by one unit, so that a dual can leave zero and return to it.
            duals = best.row_duals / scales
            box = [(max(0.0, (dual - radius) / (1 + radius)), dual + radius * (dual + 1)) for dual in duals]
            model = linprog([1.0, *np.zeros(len(scales))], planes, intercepts, bounds=[(None, None), *box])
            if not model.success or (lowest - floor) / unit - model.fun < radius * parameters.gap:
                break
            self._row_duals = np.maximum(model.x[1:], 0) * scales
            lagrangian = self.evaluate(self._parameters.sweeps_per_plane)
        self._row_duals = best.row_duals
        return best

    def subgradient_step(self, lagrangian: Lagrangian, actions: Ints, target_decrease: float) -> None:
        """Take a projected subgradient step: raise the multipliers that `actions` violate, and lower the slack ones.

        The step is Polyak's (1969), sized to lower the bound by `target_decrease` times the range of the Lagrangian
        rewards. With d the subgradient smoothed by momentum and S a diagonal scaling:

            multipliers = max(0, multipliers + target_decrease * range / (d' S d) * S d)
        """
        rewards = self.ties.total(lagrangian.rewards)
        ranges = np.ptp(np.where(self._barred, rewards.max(axis=1, keepdims=True), rewards), axis=1)
        ranges += _RANGE_FLOOR * (ranges.mean() or 1.0)
        # A link's multiplier can matter only as much as the smaller of its two cells' ranges.
        link_scale = 1 / (1 / ranges[self._links.pairs[:, :2]]).sum(axis=1, keepdims=True)
        row_scale = self._parameters.row_weight * ranges.sum() / self._ranges**2
        momentum = self._parameters.momentum
        self._row_direction = _next_direction(self._row_direction, -self._slack(actions), self._row_duals, momentum)
        self._link_direction = _next_direction(
            self._link_direction, self._links.excess(actions[self.ties.members]), self._links.multipliers, momentum
        )
        if norm := (row_scale * self._row_direction**2).sum() + (link_scale * self._link_direction**2).sum():
            step = min(target_decrease * ranges.sum() / norm, self._parameters.max_step)
            self._row_duals = np.maximum(0, self._row_duals + step * row_scale * self._row_direction)
            self._links.multipliers = np.maximum(0, self._links.multipliers + step * link_scale * self._link_direction)

    def _slack(self, actions: Ints) -> Floats:
        """Each row's right side less its left, when each cell takes its action."""
        return np.asarray(self._right_sides - [total_under_actions(row.amounts, actions) for row in self._problem.rows])


def _next_direction(direction: Floats, excess: Floats, multipliers: Floats, momentum: float) -> Floats:
    """The next search direction: the subgradient with momentum, never negative where a multiplier is 0."""
    direction = momentum * direction + (1 - momentum) * excess
    return np.where(multipliers > 0, direction, np.maximum(np.maximum(direction, (1 - momentum) * excess), 0))
