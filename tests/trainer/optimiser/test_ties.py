from dataclasses import replace

import numpy as np
import pytest

from coat_trainer.optimiser.constraints import ActionRelation, MinCount
from coat_trainer.optimiser.deadline import Deadline
from coat_trainer.optimiser.lagrangian import LagrangianRelaxation
from coat_trainer.optimiser.problem import ProblemData
from coat_trainer.optimiser.solve import solve
from coat_trainer.optimiser.ties import Ties
from tests.trainer.optimiser.brute_force import optimum
from tests.trainer.optimiser.problems import EXAMPLES, KINDS, complete_space, grid_of, random_problem

ACTIONS = np.arange(8.0)


def with_an_empty_segment(*sizes):
    """Noisy rewards by trip, stay and further axes, where nobody books trip 0 with stay 1.

    Stay 0 must cost more than stay 1, so the empty segment can share a rule only with trip 1 of stay 1. That segment
    wants a high action, and trip 0 of stay 0 a low one. No constraint links those two.
    """
    random = np.random.default_rng(0)
    best = np.array([[1, 0], [6, 5]]).reshape(2, 2, *[1] * len(sizes)) + random.normal(0, 0.3, (2, 2, *sizes))
    cells = grid_of(60 - (ACTIONS - best[..., None]) ** 2)
    counts = 1.0 - cells.within({0: frozenset({0}), 1: frozenset({1})})
    constraints = MinCount("min_bookings", 1), ActionRelation("stay", 1, ((0, 1),), ACTIONS, gap=1)
    return ProblemData(replace(cells, counts=counts, rewards=cells.rewards * counts[:, None]), 12, 4, True, constraints)


def test_an_empty_segment_is_tied_to_the_only_one_that_can_share_its_rule():
    assert Ties.of(complete_space(with_an_empty_segment())).group.tolist() == [0, 1, 2, 1]


def test_the_lagrangian_bound_counts_the_link_that_a_tie_passes_on():
    problem = with_an_empty_segment()
    tied = LagrangianRelaxation(problem, ties=Ties.of(complete_space(problem)))
    assert tied.minimise(Deadline(np.inf)).bound == pytest.approx(optimum(problem)[0])
    assert LagrangianRelaxation(problem).minimise(Deadline(np.inf)).bound > 1.05 * optimum(problem)[0]


def test_a_large_problem_with_an_empty_segment_is_solved_to_a_small_gap():
    assert solve(with_an_empty_segment(8, 7, 6), np.inf).gap < 0.002


def tied_problem(seed):
    kinds = "min_count", "relation", np.random.default_rng([seed, 6]).choice([*KINDS])
    return random_problem([seed, 7], kinds)


@pytest.mark.parametrize("message_passing", [False, True])
@pytest.mark.parametrize("seed", range(5 * EXAMPLES))
def test_the_bound_with_ties_is_no_lower_than_the_optimum(seed, message_passing):
    problem = tied_problem(seed)
    relaxation = LagrangianRelaxation(problem, ties=Ties.of(complete_space(problem)))
    if message_passing:
        relaxation.start_message_passing()
    if best := optimum(problem):
        assert relaxation.minimise(Deadline(np.inf)).bound >= best[0] - 1e-7 * problem.cells.reward_range
