import math
from dataclasses import replace

import numpy as np
import pytest

from tests.trainer.optimiser.brute_force import optimum
from tests.trainer.optimiser.problems import KINDS, PINWHEEL, random_problem, wanting
from trainer.errors import InfeasibleError, OutOfTimeError
from trainer.optimiser.conflicts import conflict
from trainer.optimiser.constraints import Allowed, Limit, MinCount
from trainer.optimiser.deadline import Deadline
from trainer.optimiser.problem import Problem
from trainer.optimiser.solve import solve


def only(problem, names):
    """The problem with everything lifted but the requirements named."""
    lifted = {"max_rules": problem.cells.grid_size, "max_conditions": 9, "group_categories": True}
    constraints = tuple(each for each in problem.constraints if each.name in names)
    return replace(problem, constraints=constraints, **{key: lifted[key] for key in lifted.keys() - names})


def test_the_conflict_named_leaves_no_table_and_needs_each_of_its_members():
    problems = (random_problem(seed, np.random.default_rng(seed).choice([*KINDS], 4)) for seed in range(60))
    infeasible = [problem for problem in problems if problem.cells.grid_size <= 6 and optimum(problem) is None]
    assert len(infeasible) >= 10
    for problem in infeasible:
        names = set(conflict(problem, Deadline(math.inf)))
        assert optimum(only(problem, names)) is None
        assert all(optimum(only(problem, names - {name})) for name in names)


def test_the_error_names_the_conflict_and_no_bystander():
    low, high = (Allowed(name, {0: frozenset({at})}, frozenset({at})) for at, name in enumerate(["low", "high"]))
    with pytest.raises(InfeasibleError, match="possible: low, high and max_rules cannot all be met"):
        solve(Problem(wanting([0, 1]), 1, 1, constraints=(low, MinCount("bystander", 1), high)), 60)


def test_running_out_of_time_is_not_called_infeasible():
    exact = Limit("exact", PINWHEEL.cells.rewards, np.ones(9), low=0.99)
    only_the_pinwheel = replace(PINWHEEL, constraints=(exact,))
    assert solve(only_the_pinwheel, 60).objective == 9
    with pytest.raises(OutOfTimeError, match="Raise time_limit"):
        solve(only_the_pinwheel, 0)
