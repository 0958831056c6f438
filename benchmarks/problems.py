"""Simulated problems for the optimiser, with true or noisy rewards, so that no demand model blurs the comparison."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from coat_trainer.core.arrays import Floats, Ints
from coat_trainer.core.cells import Aggregation, Axis
from coat_trainer.optimiser.constraints import ActionRelation, Constraint, MinCount, RatioLimit
from coat_trainer.optimiser.problem import ProblemData
from coat_trainer.simulation.bookings import FEATURES
from coat_trainer.simulation.logs import draw_log
from coat_trainer.simulation.worlds import WORLDS, World, logistic

ROWS = 300_000
GRID = np.array(WORLDS["smooth"].grid, dtype=float)


def airline(*, constrained: bool = False) -> ProblemData:
    """A pricing problem on the simulated airline's six features and 16 markups, optionally with six constraints."""
    problem, shared, conversion = _airline(WORLDS["smooth"], ROWS)
    own = conversion, ActionRelation("weekend_stay", 5, ((0, 1),), GRID)
    return replace(problem, constraints=(*shared, *own)) if constrained else problem


def against_demand(*, tight: bool = False) -> ProblemData:
    """The airline where early bookers pay most, under constraints that say otherwise.

    With `tight`, the caps on increases and decreases barely allow a table.
    """
    days, smooth = pl.col("days_to_departure"), WORLDS["smooth"]
    reversed_trend = (1.6 - 0.6 * (-days / 16).exp()) / (1 + 0.6 * (-days / 16).exp())
    problem, shared, _ = _airline(
        replace(smooth, willingness_to_pay=smooth.willingness_to_pay * reversed_trend), 100_000
    )
    own = ActionRelation("full_fare", 3, ((0, 5),), GRID, gap=20), MinCount("min_bookings", 300)
    if tight:
        shared = (replace(shared[0], high=0.47), replace(shared[1], high=0.35), *shared[2:])
    return replace(problem, constraints=(*shared, *own))


def empty_segment(seed: int = 0) -> ProblemData:
    """Noisy rewards under relations that go against demand, and that meet in a segment with no bookings.

    No one-way trip has a weekend stay. A cap on decreases in the full fares makes their relaxed rewards bimodal.
    """
    random, smooth, rows = np.random.default_rng(seed), WORLDS["smooth"], 100_000
    days, stays = pl.col("days_to_departure"), pl.col("weekend_stay") == "yes"
    by_class = dict(zip("YBMHQV", (65, 140, 70, 110, 70, 70), strict=True))
    willingness = (
        pl.col("fare_class").replace_strict(by_class)
        * (1.3 - 0.5 * (-days / 25).exp())
        * (1 + 0.15 * stays)
        * (1 - 0.2 * (pl.col("trip_type") == "one_way"))
    )
    log = draw_log(world := replace(smooth, willingness_to_pay=willingness), rows, seed=seed)
    log = log.filter(~stays | (pl.col("trip_type") == "round_trip"))
    aggregation, sales = _sales(world, log)
    # As in an estimate, the error is mostly shared by a level's cells, and tilts the whole curve.
    tilt = sum(random.normal(0, 0.05, column.max() + 1)[column] for column in aggregation.levels.T)
    tilt += random.normal(0, 0.1, len(sales))
    cells = aggregation.cells(sales * GRID / log.height * (GRID / 100) ** tilt[:, None])
    change, full_fare = GRID - log["markup"].to_numpy()[:, None], cells.within({3: frozenset({0, 1})})
    decreases = aggregation.total(change < 0) * full_fare[:, None]
    constraints = (
        MinCount("min_bookings", 300),
        RatioLimit("price_increases", aggregation.total(change > 0), cells.counts, high=0.5),
        RatioLimit("price_decreases", decreases, cells.counts * full_fare, high=0.6),
        _falling(cells.axes, 0),
        ActionRelation("no_arbitrage", 4, ((1, 0),), GRID, ratio=0.8),
        ActionRelation("weekend_stay", 5, ((0, 1),), GRID, gap=10),
    )
    return ProblemData(cells, max_rules=50, max_conditions=4, constraints=constraints)


def _sales(world: World, log: pl.DataFrame) -> tuple[Aggregation, Floats]:
    """A log's cells, and their expected sales at each markup."""
    axes = [Axis(feature.name, len(feature.labels), feature.type != "category") for feature in FEATURES]
    levels = np.column_stack([[*map(feature.level, log[feature.name])] for feature in FEATURES])
    aggregation = Aggregation.of(axes, levels)
    return aggregation, aggregation.total(world.purchase_probability(log, GRID[:, None]).T)


def _airline(world: World, rows: int) -> tuple[ProblemData, tuple[Constraint, ...], Constraint]:
    """The unconstrained problem on a log, the constraints that both of its cases have, and a band on conversion."""
    log = draw_log(world, rows)
    aggregation, sales = _sales(world, log)
    problem = ProblemData(aggregation.cells(sales * GRID / rows), max_rules=50, max_conditions=4)
    counts, logged = problem.cells.counts, log["accepted"].to_numpy().mean()
    change = GRID - log["markup"].to_numpy()[:, None]
    shared = (
        RatioLimit("price_decreases", aggregation.total(change < 0), counts, high=0.5),
        RatioLimit("price_increases", aggregation.total(change > 0), counts, high=0.4),
        _falling(aggregation.axes, 0),
        ActionRelation("no_arbitrage", 4, ((1, 0),), GRID, ratio=0.5),
    )
    return problem, shared, RatioLimit("conversion", sales, counts, 0.95 * logged, 1.05 * logged)


def small_problem(seed: int) -> ProblemData:
    """Six rules for a grid of 4 x 4 x 3 with random rewards, and for an odd seed a random limit."""
    random = np.random.default_rng(seed)
    axes = [Axis(f"x{axis}", size, ordered=True) for axis, size in enumerate((4, 4, 3))]
    aggregation = Aggregation.of(axes, np.indices((4, 4, 3)).reshape(3, -1).T)
    rewards, amounts = random.random((2, len(aggregation.levels), 4))
    limit = RatioLimit("limit", amounts, np.ones(len(rewards)), high=0.48)
    return ProblemData(aggregation.cells(rewards), max_rules=6, max_conditions=3, constraints=(limit,) * (seed % 2))


def medium_problem(seed: int) -> ProblemData:
    """Twenty rules for a grid of 8 x 7 x 6 with smooth, noisy rewards, and for an odd seed a cap on the mean action."""
    random, shape, actions = np.random.default_rng(seed), (8, 7, 6), np.arange(6.0)
    axes = [Axis(f"x{axis}", size, ordered=True) for axis, size in enumerate(shape)]
    aggregation = Aggregation.of(axes, np.indices(shape).reshape(3, -1).T)
    best = aggregation.levels / shape @ random.uniform(1, 2.5, 3)
    rewards = 10 - (actions - best[:, None]) ** 2 + 0.3 * random.random((len(best), len(actions)))
    limit = RatioLimit("limit", np.tile(actions, (len(best), 1)), np.ones(len(best)), high=1.7)
    return ProblemData(aggregation.cells(rewards), max_rules=20, max_conditions=3, constraints=(limit,) * (seed % 2))


def twenty_features(size: int, *, constrained: bool = False) -> ProblemData:
    """A problem with twenty ordered features of `size` levels, whose effects decay and sometimes interact."""
    random = np.random.default_rng(0)
    levels = random.integers(size, size=(ROWS, 20))
    x = levels / (size - 1) - 0.5
    effect = x @ (-0.4 * 0.8 ** np.arange(20)) + 0.8 * x[:, 18] * x[:, 19] + 0.4 * (x[:, 0] > 0) * x[:, 12]
    return _problem([Axis(f"x{axis}", size, ordered=True) for axis in range(20)], levels, effect, constrained)


def many_values(categories: int, *, constrained: bool = False) -> ProblemData:
    """A problem with three small features, and `categories` features of 500 unevenly common values each."""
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


def _problem(axes: list[Axis], levels: Ints, effect: Floats, constrained: bool) -> ProblemData:
    """A problem with logistic demand, where `effect` shifts each row's log willingness to pay."""
    aggregation = Aggregation.of(axes, levels)
    sales = aggregation.total(0.35 * logistic(GRID, 100 * np.exp(effect)[:, None]))
    cells = aggregation.cells(sales * GRID / ROWS)
    cap = 0.9 * sales[np.arange(len(cells)), cells.rewards.argmax(axis=1)].sum() / ROWS
    constraints = (RatioLimit("conversion", sales, cells.counts, high=cap), _falling(axes, 0)) if constrained else ()
    return ProblemData(cells, max_rules=50, max_conditions=4, constraints=constraints)


def _falling(axes: Sequence[Axis], axis: int) -> Constraint:
    """The constraint that the markup never rises along an axis."""
    return ActionRelation("monotone", axis, tuple((level, level + 1) for level in range(axes[axis].size - 1)), GRID)
