import math

import pytest

from tests.trainer.optimiser.brute_force import optimum
from tests.trainer.optimiser.problems import PINWHEEL, random_problem
from trainer.optimiser import generation
from trainer.optimiser.deadline import Deadline
from trainer.optimiser.duals import ascend
from trainer.optimiser.record import Record
from trainer.optimiser.relaxation import Pricer
from trainer.optimiser.space import build_space


@pytest.fixture(autouse=True)
def _few_columns(monkeypatch):
    """Otherwise the first pool would hold most of a small problem's rules, and nothing would be left to generate."""
    monkeypatch.setattr(generation, "_COLUMNS_A_ROUND", 3)


def from_the_best_tree(problem):
    deadline = Deadline(math.inf)
    space, record = build_space(problem, problem.cells.rewards, 1e8, 0, deadline), Record(problem, deadline)
    valuation = space.value(problem.cells.rewards)
    record.consider(space.table(valuation, space.best_tree(valuation, problem.max_rules)[0]))
    record.prove(ascend(space, Pricer(problem).priced(), 0.01, 0, deadline))
    return space, record


def test_column_generation_finds_the_pinwheel_that_the_best_tree_misses():
    space, record = from_the_best_tree(PINWHEEL)
    assert record.value == pytest.approx(8)
    record.choose_from(generation.generate_columns(space, record, record.duals), nodes=100)
    assert record.value == pytest.approx(9)


@pytest.mark.parametrize("kind", ["min_count", "limit", "monotone", "relation"])
def test_generated_bounds_are_never_below_the_optimum(kind):
    for problem in (random_problem(seed, [kind]) for seed in range(15)):
        if len(problem.cells) == problem.cells.grid_size and (best := optimum(problem)):
            space, record = from_the_best_tree(problem)
            generation.generate_columns(space, record, record.duals)
            assert record.bound >= best[0] - 1e-7 * problem.cells.reward_range
