import math

import numpy as np
import pytest

from tests.trainer.optimiser.brute_force import optimum, value_of
from tests.trainer.optimiser.problems import EXAMPLES, KINDS, grid_of, random_problem
from trainer.errors import InfeasibleError
from trainer.optimiser.constraints import Limit
from trainer.optimiser.problem import Problem
from trainer.optimiser.solve import solve

# From the left, joining neighbours loses 1, 5 and 2.
ALTERNATING = grid_of([[1, 0], [0, 5], [9, 0], [0, 2]])


@pytest.mark.parametrize(("spare", "rules", "objective"), [(0, 4, 17), (0.9, 4, 17), (2.5, 3, 16), (3.1, 2, 14)])
def test_the_cheapest_joins_are_made_until_the_spare_is_spent(spare, rules, objective):
    solution = solve(Problem(ALTERNATING, 4, 1), math.inf, spare)
    assert (len(solution.table), solution.objective) == (rules, objective)
    assert solution.bound == pytest.approx(17)


def test_a_join_that_breaks_a_limit_is_passed_over():
    half = Limit("treated", np.outer(ALTERNATING.counts, [0, 1]), ALTERNATING.counts, high=0.5)
    solution = solve(Problem(ALTERNATING, 4, 1, constraints=(half,)), math.inf, 2.5)
    assert (len(solution.table), solution.objective) == (3, 15)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(EXAMPLES // 2))
def test_a_pruned_table_obeys_everything_and_loses_at_most_the_spare(kind, seed):
    problem = random_problem([seed, 6, len(kind)], [kind])
    spare, rounding = 0.2 * problem.cells.reward_range, 1e-7 * problem.cells.reward_range
    if (best := optimum(problem)) is None:
        with pytest.raises(InfeasibleError):
            solve(problem, math.inf, spare)
        return
    solution = solve(problem, math.inf, spare)
    assert value_of(problem, solution.table) == pytest.approx(solution.objective)
    assert best[0] - spare - rounding <= solution.objective
    assert best[0] - rounding <= solution.bound
