import math

import numpy as np
import pytest

from coat_trainer.core.errors import InfeasibleError
from coat_trainer.optimiser.constraints import RatioLimit
from coat_trainer.optimiser.problem import ProblemData
from coat_trainer.optimiser.solve import solve
from tests.trainer.optimiser.brute_force import optimum, value_of
from tests.trainer.optimiser.problems import EXAMPLES, KINDS, grid_of, random_problem

# From the left, merging neighbours loses 1, 5 and 2.
ALTERNATING = grid_of([[1, 0], [0, 5], [9, 0], [0, 2]])


@pytest.mark.parametrize(("max_loss", "rules", "objective"), [(0, 4, 17), (0.9, 4, 17), (2.5, 3, 16), (3.1, 2, 14)])
def test_the_cheapest_merges_are_made_until_the_allowed_loss_is_spent(max_loss, rules, objective):
    solution = solve(ProblemData(ALTERNATING, 4, 1), math.inf, max_loss)
    assert (len(solution.table), solution.objective) == (rules, objective)
    assert solution.bound == pytest.approx(17)


def test_a_merge_that_breaks_a_limit_is_passed_over():
    half = RatioLimit("treated", np.outer(ALTERNATING.counts, [0, 1]), ALTERNATING.counts, high=0.5)
    solution = solve(ProblemData(ALTERNATING, 4, 1, constraints=(half,)), math.inf, 2.5)
    assert (len(solution.table), solution.objective) == (3, 15)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(EXAMPLES // 2))
def test_a_pruned_table_obeys_everything_and_loses_at_most_what_is_allowed(kind, seed):
    problem = random_problem([seed, 6, len(kind)], [kind])
    max_loss, rounding = 0.2 * problem.cells.reward_range, 1e-7 * problem.cells.reward_range
    if (best := optimum(problem)) is None:
        with pytest.raises(InfeasibleError):
            solve(problem, math.inf, max_loss)
        return
    solution = solve(problem, math.inf, max_loss)
    assert value_of(problem, solution.table) == pytest.approx(solution.objective)
    assert best[0] - max_loss - rounding <= solution.objective
    assert best[0] - rounding <= solution.bound
