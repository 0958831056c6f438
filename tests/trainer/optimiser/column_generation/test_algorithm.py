import math

import pytest

from coat_trainer.optimiser.column_generation import algorithm
from coat_trainer.optimiser.column_generation.duals import dual_ascent
from coat_trainer.optimiser.deadline import Deadline
from coat_trainer.optimiser.lagrangian import LagrangianRelaxation
from coat_trainer.optimiser.parameters import SearchParameters
from coat_trainer.optimiser.rule_space.space import build_space
from coat_trainer.optimiser.search_state import SearchState
from tests.trainer.optimiser.brute_force import optimum
from tests.trainer.optimiser.problems import PINWHEEL, random_problem

# With more, the first pool would hold most of a small problem's rules, and nothing would be left to generate.
FEW_COLUMNS = SearchParameters(columns_per_iteration=3)


def from_the_best_tree(problem):
    deadline = Deadline(math.inf)
    space, state = build_space(problem, problem.cells.rewards, 1e8, 0, deadline), SearchState(problem, deadline)
    box_values = space.value(problem.cells.rewards)
    state.offer(space.table(box_values, space.best_tree(box_values, problem.max_rules)[0]))
    state.update_bound(
        dual_ascent(space, LagrangianRelaxation(problem, FEW_COLUMNS.relaxation).evaluate(), 0.01, 0, deadline)
    )
    return space, state


def test_column_generation_finds_the_pinwheel_that_the_best_tree_misses():
    space, state = from_the_best_tree(PINWHEEL)
    assert state.value == pytest.approx(8)
    state.solve_master(algorithm.generate_columns(space, state, state.duals, FEW_COLUMNS), nodes=100)
    assert state.value == pytest.approx(9)


@pytest.mark.parametrize("kind", ["min_count", "limit", "monotone", "relation"])
def test_generated_bounds_are_never_below_the_optimum(kind):
    for problem in (random_problem(seed, [kind]) for seed in range(15)):
        if len(problem.cells) == problem.cells.grid_size and (best := optimum(problem)):
            space, state = from_the_best_tree(problem)
            algorithm.generate_columns(space, state, state.duals, FEW_COLUMNS)
            assert state.bound >= best[0] - 1e-7 * problem.cells.reward_range
