"""Proofs of an upper bound: prices on cells and on rules at which no rule of a complete space makes a profit."""

from dataclasses import dataclass, replace

import numpy as np
from numba import njit

from trainer.arrays import Floats
from trainer.optimiser.deadline import Deadline
from trainer.optimiser.relaxation import Priced
from trainer.optimiser.space import RuleSpace, Valuation


@dataclass(frozen=True)
class Duals:
    """No table is worth more than `credit` plus its rules' profits, which are their reduced costs."""

    priced: Priced
    cell_prices: Floats
    rule_price: float

    def credit(self, max_rules: int) -> float:
        return self.priced.credit + float(self.cell_prices.sum()) + self.rule_price * max_rules

    @property
    def margins(self) -> Floats:
        """Cells x actions. A rule's profit is its sum of these, less the price of a rule."""
        return self.priced.rewards - self.cell_prices[:, None]

    def profits(self, space: RuleSpace) -> Valuation:
        """Exact pricing: the best profit of every box."""
        valuation = space.value(self.margins)
        return replace(valuation, values=valuation.values - self.rule_price)

    def towards(self, other: "Duals", share: float) -> "Duals":
        mine, theirs = self.priced, other.priced
        return Duals(
            Priced(
                mine.rewards + share * (theirs.rewards - mine.rewards),
                mine.credit + share * (theirs.credit - mine.credit),
                mine.row_prices + share * (theirs.row_prices - mine.row_prices),
            ),
            self.cell_prices + share * (other.cell_prices - self.cell_prices),
            self.rule_price + share * (other.rule_price - self.rule_price),
        )

    def without_profit(self, space: RuleSpace, profits: Floats) -> "Duals":
        """Prices raised until no rule profits, which makes `credit` a bound: on cells, or on rules if cheaper."""
        largest = max(0.0, float(profits.max()))
        sizes = np.abs(self.priced.rewards.max(axis=1) - self.cell_prices)
        sizes += 1e-3 * (sizes.mean() or 1.0)
        rises = sizes * space.graph.hand_down(np.maximum(profits, 0) / space.graph.total(sizes), largest=True)
        if rises.sum() < largest * space.problem.max_rules:
            return replace(self, cell_prices=self.cell_prices + rises)
        return replace(self, rule_price=self.rule_price + largest)


def ascend(space: RuleSpace, priced: Priced, rule_price: float, steps: int, deadline: Deadline) -> Duals:
    """Good duals without a linear programme, whose dense rows would stall it.

    A rule costs its price plus its regret: what its cells lose by sharing an action. Cells are charged as much as
    possible, while no rule's cells are together charged more than it costs. This packing problem yields to
    multiplicative updates, each of which is two passes over the graph.
    """
    graph, best = space.graph, priced.rewards.max(axis=1)
    costs = rule_price - space.value(priced.rewards - best[:, None]).values
    per_cost = 1 / np.maximum(costs, np.finfo(float).tiny)
    charges = best - np.median(priced.rewards, axis=1)
    charges += 1e-3 * (charges.mean() or 1.0)

    def tightened(charges: Floats) -> Floats:
        fullest = graph.hand_down(graph.total(charges) * per_cost, largest=True)
        return charges / np.where(fullest > 0, fullest, 1.0)

    charges = tightened(charges)
    for step in range(steps):
        if deadline.passed:
            break
        squarings = 3 + 4 * step // steps
        pressure = graph.total(charges)
        _press(pressure, per_cost, squarings)
        cover = graph.hand_down(pressure)
        charges = charges * np.clip(cover, 1e-3, 1e30) ** (-1 / 2**squarings)
    for _ in range(3):
        charges = tightened(charges)
    return Duals(priced, best - charges, rule_price)


@njit(cache=True)
def _press(charged: Floats, per_cost: Floats, squarings: int) -> None:
    """Turn each box's charge into a soft indicator that it is full: (charge / cost) ** 2 ** squarings."""
    for box in range(len(charged)):
        fullness = charged[box] * per_cost[box]
        fullness = min(fullness, 10.0) if fullness > 0.1 else 0.0
        for _ in range(squarings):
            fullness *= fullness
        charged[box] = fullness
