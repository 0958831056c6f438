"""Constraints across rules, turned into prices on the rewards of each cell."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linprog

from trainer.arrays import Floats, Ints
from trainer.cells import earned
from trainer.optimiser.constraints import Constraint
from trainer.optimiser.deadline import Deadline
from trainer.optimiser.links import LinkPrices
from trainer.optimiser.problem import Problem


@dataclass(frozen=True)
class Priced:
    """Rewards that stand in for the constraints: no table that obeys those is worth more than it earns here."""

    rewards: Floats  # cells x actions
    credit: float
    """What every table earns besides."""
    row_prices: Floats

    @property
    def bound(self) -> float:
        """What a rule for each cell would earn."""
        return float(self.rewards.max(axis=1).sum()) + self.credit


class Pricer:
    """Holds the current price of every row and link, and moves them towards the lowest bound."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._links = LinkPrices(problem.cells, problem.links)
        self._barred = np.zeros(problem.cells.rewards.shape, dtype=bool)
        for constraint in problem.constraints:
            constraint.bar(problem.cells, self._barred)
        self._most = np.array([row.most for row in problem.rows])
        self._row_prices: Floats = np.zeros(len(problem.rows))
        self._ranges = np.array([np.ptp(row.amounts, axis=1).sum() or 1.0 for row in problem.rows])
        self._row_drift: Floats = np.zeros_like(self._row_prices)
        self._link_drift: Floats = np.zeros_like(self._links.prices)

    def priced(self, sweeps: int = 0) -> Priced:
        """The rewards at the current prices, after so many passes of messages along the links."""
        rewards = self._problem.cells.rewards.copy()
        for price, row in zip(self._row_prices, self._problem.rows, strict=True):
            rewards -= price * row.amounts
        rewards -= self._barred * 2 * (np.ptp(rewards, axis=1).sum() or 1.0)
        credit = self._links.apply(rewards, sweeps)
        return Priced(rewards, credit + float(self._row_prices @ self._most), self._row_prices)

    def charged_links(self) -> set[Constraint]:
        links = self._links.pairs[self._links.prices.any(axis=1), 2]
        return {self._problem.links[link].constraint for link in np.unique(links)}

    def settle(self, deadline: Deadline) -> Priced:
        """Find the prices that suit a rule for every cell: cutting planes, within a box round the best so far."""
        if not self._problem.rows:
            return self.priced(sweeps=300)
        unit, floor = self._problem.cells.reward_range, self._problem.cells.lowest_value
        steps = 0.3 * unit / self._ranges  # The programme is written in these units, to suit its tolerances.
        planes: list[list[float]] = []
        heights = []
        best = priced = self.priced(sweeps=30)
        while len(planes) < 60 and best.bound >= floor and not deadline.passed:
            slack = self._slack(priced.rewards.argmax(axis=1))
            planes.append([-1.0, *(slack * steps / unit)])
            heights.append((slack @ priced.row_prices - priced.bound + floor) / unit)
            box = [(max(0.0, price / 2 - 0.5), 2 * price + 1) for price in best.row_prices / steps]
            model = linprog([1.0, *np.zeros(len(steps))], planes, heights, bounds=[(None, None), *box])
            if not model.success or (best.bound - floor) / unit - model.fun < 1e-5:
                break
            self._row_prices = np.maximum(model.x[1:], 0) * steps
            priced = self.priced(sweeps=30)
            best = min(best, priced, key=lambda priced: priced.bound)
        self._row_prices = best.row_prices
        return min(best, self.priced(sweeps=200), key=lambda priced: priced.bound)

    def react(self, priced: Priced, actions: Ints, pace: float) -> None:
        """Raise the price of what a table's actions break, and lower that of what they leave slack.

        A subgradient step with momentum, sized to lower the bound by `pace` times the range of the priced rewards.
        """
        ranges = np.ptp(np.where(self._barred, priced.rewards.max(axis=1, keepdims=True), priced.rewards), axis=1)
        ranges += 1e-3 * (ranges.mean() or 1.0)
        # A link's price can matter only as much as the lighter of its cells.
        link_scale = 1 / (1 / ranges[self._links.pairs[:, :2]]).sum(axis=1, keepdims=True)
        row_scale = 40 * ranges.sum() / self._ranges**2
        self._row_drift = _drifted(self._row_drift, -self._slack(actions), self._row_prices)
        self._link_drift = _drifted(self._link_drift, self._links.excess(actions), self._links.prices)
        if norm := (row_scale * self._row_drift**2).sum() + (link_scale * self._link_drift**2).sum():
            step = min(pace * ranges.sum() / norm, 10.0)
            self._row_prices = np.maximum(0, self._row_prices + step * row_scale * self._row_drift)
            self._links.prices = np.maximum(0, self._links.prices + step * link_scale * self._link_drift)

    def _slack(self, actions: Ints) -> Floats:
        return np.asarray(self._most - [earned(row.amounts, actions) for row in self._problem.rows])


def _drifted(drift: Floats, excess: Floats, prices: Floats) -> Floats:
    drift = 0.6 * drift + 0.4 * excess
    return np.where(prices > 0, drift, np.maximum(np.maximum(drift, 0.4 * excess), 0))
