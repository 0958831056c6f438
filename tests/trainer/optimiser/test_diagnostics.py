import math
from dataclasses import replace

import numpy as np
import pytest

from coat_trainer.core.errors import InfeasibleError, OutOfTimeError
from coat_trainer.optimiser.constraints import ActionRelation, AllowedActions, MinCount, RatioLimit
from coat_trainer.optimiser.deadline import Deadline
from coat_trainer.optimiser.diagnostics import infeasible_subset
from coat_trainer.optimiser.parameters import DEFAULT_PARAMETERS
from coat_trainer.optimiser.problem import ProblemData
from coat_trainer.optimiser.solve import solve
from tests.trainer.optimiser.brute_force import optimum
from tests.trainer.optimiser.problems import KINDS, PINWHEEL, grid_of, random_problem, wanting


def statuses(cells, *constraints, max_rules=8, max_conditions=2):
    solution = solve(ProblemData(cells, max_rules, max_conditions, constraints=constraints), 60)
    return {each.name: each for each in solution.constraints}


def test_a_shadow_price_matches_a_finite_difference():
    # The second action gains a little less at each level, and the cap says how many levels may take it.
    cells = grid_of(np.column_stack([np.zeros(40), np.linspace(2, 1, 40)]))

    def capped(share):
        return solve(
            ProblemData(
                cells, 2, 1, constraints=(RatioLimit("cap", np.tile([0, 1], (40, 1)), cells.counts, high=share),)
            ),
            60,
        )

    cap, slope = capped(0.5).constraints[-1], (capped(0.6).objective - capped(0.4).objective) / 0.2
    assert (cap.value, cap.low, cap.high, cap.binds) == (0.5, None, 0.5, True)
    assert cap.shadow_price == pytest.approx(slope, rel=0.03)


def test_a_slack_limit_has_no_shadow_price():
    cap = statuses(wanting([0, 1]), RatioLimit("cap", np.tile([0, 1], (2, 1)), np.ones(2), high=0.9))["cap"]
    assert (cap.value, cap.binds, cap.shadow_price) == (0.5, False, 0)


@pytest.mark.parametrize(("best", "binds"), [([0, 2], True), ([2, 0], False), ([1, 1], False)])
def test_a_relation_binds_only_if_it_holds_the_table_back(best, binds):
    assert statuses(wanting(best, 3), ActionRelation("falls", 0, ((0, 1),), np.arange(3.0)))["falls"].binds is binds


def test_a_relation_with_a_step_to_spare_does_not_bind():
    pins = [AllowedActions(f"pin {at}", {0: frozenset({at})}, frozenset({action})) for at, action in enumerate([1, 0])]
    found = statuses(wanting([0, 2]), *pins, ActionRelation("falls", 0, ((0, 1),), np.arange(3.0)))
    assert (found["falls"].value, found["falls"].binds, found["pin 0"].binds) == (1, False, True)


@pytest.mark.parametrize(("best", "binds"), [([0, 0, 1, 1], False), ([0, 1, 1, 1], True)])
def test_min_bookings_binds_only_if_a_smaller_rule_would_earn_more(best, binds):
    assert statuses(wanting(best), MinCount("min_bookings", 2))["min_bookings"].binds is binds


@pytest.mark.parametrize(("best", "binds"), [([[0, 0], [1, 1]], False), ([[0, 1], [1, 0]], True)])
def test_max_conditions_binds_only_if_a_longer_rule_would_earn_more(best, binds):
    assert statuses(wanting(best), max_conditions=1)["max_conditions"].binds is binds


@pytest.mark.parametrize("seed", range(20))
def test_a_size_setting_that_binds_costs_something_by_brute_force(seed):
    problem = random_problem(seed, ["min_count", "monotone"])
    problem = replace(problem, max_conditions=1, constraints=(MinCount("few", 1 + seed % 4), problem.constraints[1]))
    if best := optimum(problem):
        _, conditions, few, _ = solve(problem, 60).constraints
        assert not conditions.binds or optimum(replace(problem, max_conditions=3))[0] > best[0]
        assert not few.binds or optimum(replace(problem, constraints=problem.constraints[1:]))[0] > best[0]


def test_each_constraint_costs_what_the_optimum_gains_without_it():
    cells = grid_of(np.array([[0, 4.0], [0, 3], [0, 2], [0, 1], [7, 0]]))
    cap = RatioLimit("cap", np.tile([0, 1], (5, 1)), cells.counts, high=0.6)
    pin = AllowedActions("pin", {0: frozenset({4})}, frozenset({1}))
    problem = ProblemData(cells, 5, 1, constraints=(cap, pin))
    found = {each.name: each for each in solve(problem, 60).constraints}
    for constraint in (cap, pin):
        gain = optimum(problem.without(constraint))[0] - optimum(problem)[0]
        assert found[constraint.name].cost == pytest.approx(gain, rel=0.1)  # The other keeps its multiplier.


def test_the_cost_of_max_rules_is_a_bound():
    problem = ProblemData(wanting([0, 1, 0, 1]), 2, 1)
    status = solve(problem, 60).constraints[0]
    assert status.cost_is_bound
    assert status.cost >= optimum(replace(problem, max_rules=4))[0] - optimum(problem)[0] > 0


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
        names = set(infeasible_subset(problem, Deadline(math.inf), DEFAULT_PARAMETERS))
        assert optimum(only(problem, names)) is None
        assert all(optimum(only(problem, names - {name})) for name in names)


def test_the_error_names_the_conflict_and_no_bystander():
    low, high = (AllowedActions(name, {0: frozenset({at})}, frozenset({at})) for at, name in enumerate(["low", "high"]))
    with pytest.raises(InfeasibleError, match="possible: low, high and max_rules cannot all be met"):
        solve(ProblemData(wanting([0, 1]), 1, 1, constraints=(low, MinCount("bystander", 1), high)), 60)


def test_running_out_of_time_is_not_called_infeasible():
    exact = RatioLimit("exact", PINWHEEL.cells.rewards, np.ones(9), low=0.99)
    only_the_pinwheel = replace(PINWHEEL, constraints=(exact,))
    assert solve(only_the_pinwheel, 60).objective == 9
    with pytest.raises(OutOfTimeError, match="Raise time_limit"):
        solve(only_the_pinwheel, 0)
