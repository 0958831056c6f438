"""Simulated problems for the optimiser, with true rewards, so that no demand model blurs the comparison."""

from dataclasses import replace

import numpy as np

from trainer.arrays import Floats, Ints
from trainer.cells import Aggregation, Axis
from trainer.optimiser.constraints import Constraint, Limit, Relation
from trainer.optimiser.problem import Problem
from trainer.simulation import curves
from trainer.simulation.bookings import FEATURES
from trainer.simulation.logs import draw_log
from trainer.simulation.worlds import WORLDS

ROWS = 300_000
GRID = np.array(WORLDS["smooth"].grid, dtype=float)


def airline(*, constrained: bool = False) -> Problem:
    """The simulated airline's six features and 16 markups."""
    world = WORLDS["smooth"]
    log = draw_log(world, ROWS)
    axes = [Axis(feature.name, len(feature.labels), feature.type != "category") for feature in FEATURES]
    levels = np.column_stack([[*map(feature.level, log[feature.name])] for feature in FEATURES])
    aggregation = Aggregation.of(axes, levels)
    sales = aggregation.total(world.chance(log, GRID[:, None]).T)
    problem = Problem(aggregation.cells(sales * GRID / ROWS), max_rules=50, max_conditions=4)
    if not constrained:
        return problem
    counts, logged = problem.cells.counts, log["accepted"].to_numpy().mean()
    change = GRID - log["markup"].to_numpy()[:, None]
    constraints = (
        Limit("conversion", sales, counts, 0.95 * logged, 1.05 * logged),
        Limit("price_decreases", aggregation.total(change < 0), counts, high=0.5),
        Limit("price_increases", aggregation.total(change > 0), counts, high=0.4),
        _falling(axes, 0),
        Relation("no_arbitrage", 4, ((1, 0),), GRID, ratio=0.5),
        Relation("weekend_stay", 5, ((0, 1),), GRID),
    )
    return replace(problem, constraints=constraints)


def twenty_features(size: int, *, constrained: bool = False) -> Problem:
    """Twenty ordered features of `size` levels. Each matters less than the last, and some only beside another."""
    random = np.random.default_rng(0)
    levels = random.integers(size, size=(ROWS, 20))
    x = levels / (size - 1) - 0.5
    effect = x @ (-0.4 * 0.8 ** np.arange(20)) + 0.8 * x[:, 18] * x[:, 19] + 0.4 * (x[:, 0] > 0) * x[:, 12]
    return _problem([Axis(f"x{axis}", size, ordered=True) for axis in range(20)], levels, effect, constrained)


def many_values(categories: int, *, constrained: bool = False) -> Problem:
    """Three small features, and categories of 500 unevenly common values, each with an effect of its own."""
    random = np.random.default_rng(0)
    axes = [Axis("days", 8, ordered=True), Axis("hour", 6, ordered=True), Axis("stay", 2, ordered=False)]
    columns = [random.integers(axis.size, size=ROWS) for axis in axes]
    effect = -0.06 * (columns[0] - 3.5) + 0.08 * np.cos(columns[1]) - 0.2 * columns[2]
    popularity = 1 / np.arange(10, 510)
    for number in range(categories):
        axes.append(Axis(f"airport{number}", 500, ordered=False))
        columns.append(random.choice(500, ROWS, p=popularity / popularity.sum()))
        effect += random.normal(0, 0.2, 500)[columns[-1]]
    return _problem(axes, np.column_stack(columns), effect, constrained)


def _problem(axes: list[Axis], levels: Ints, effect: Floats, constrained: bool) -> Problem:
    aggregation = Aggregation.of(axes, levels)
    sales = aggregation.total(0.35 * curves.logistic(GRID, 100 * np.exp(effect)[:, None]))
    cells = aggregation.cells(sales * GRID / ROWS)
    cap = 0.9 * sales[np.arange(len(cells)), cells.rewards.argmax(axis=1)].sum() / ROWS
    constraints = (Limit("conversion", sales, cells.counts, high=cap), _falling(axes, 0)) if constrained else ()
    return Problem(cells, max_rules=50, max_conditions=4, constraints=constraints)


def _falling(axes: list[Axis], axis: int) -> Constraint:
    return Relation("monotone", axis, tuple((level, level + 1) for level in range(axes[axis].size - 1)), GRID)
