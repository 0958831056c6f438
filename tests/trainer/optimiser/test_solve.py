import math
from dataclasses import replace

import numpy as np
import pytest

from coat_store.errors import CoatError, InputError
from coat_trainer.core.cells import Aggregation, Axis
from coat_trainer.core.errors import InfeasibleError
from coat_trainer.optimiser.constraints import ExclusiveAxes, RatioLimit
from coat_trainer.optimiser.problem import ProblemData
from coat_trainer.optimiser.solve import require_within_limits, solve
from tests.trainer.optimiser.brute_force import optimum, size_of, value_of
from tests.trainer.optimiser.problems import EXAMPLES, KINDS, PINWHEEL, grid_of, random_problem, rule, wanting

# From the left, merging neighbours loses 1, 5 and 2.
ALTERNATING = grid_of([[1, 0], [0, 5], [9, 0], [0, 2]])


def assert_matches_brute_force(problem):
    if (best := optimum(problem)) is None:
        with pytest.raises(InfeasibleError, match="No rule table is possible"):
            solve(problem, math.inf)
        return
    (value, size), solution = best, solve(problem, math.inf)
    rounding = 1e-12 * np.abs(problem.cells.rewards).sum()
    assert value_of(problem, solution.table) == pytest.approx(value, abs=rounding, rel=0)
    assert solution.objective == pytest.approx(value, abs=rounding, rel=0)
    assert value - rounding <= solution.bound <= value + 1e-5 * problem.cells.reward_range
    assert size_of(problem.cells.axes, [each.box for each in solution.table]) == size
    assert not solution.timed_out


@pytest.mark.parametrize("kinds", [(), *((kind,) for kind in KINDS)], ids=lambda kinds: "".join(kinds) or "free")
@pytest.mark.parametrize("seed", range(EXAMPLES))
def test_the_table_is_the_best_and_simplest_of_all(seed, kinds):
    assert_matches_brute_force(random_problem([seed, *"".join(kinds).encode()], kinds))


@pytest.mark.parametrize("seed", range(5 * EXAMPLES))
def test_constraints_in_combination_match_brute_force(seed):
    assert_matches_brute_force(random_problem(seed, np.random.default_rng([seed, 1]).choice([*KINDS], 2 + seed % 3)))


@pytest.mark.parametrize(("scale", "shift"), [(1e14, 0), (1e-14, 0), (1, -100), (1, -1e9), (0, 0), (0, 1e14)])
@pytest.mark.parametrize("seed", range(EXAMPLES // 2))
def test_rewards_of_any_size_match_brute_force(seed, scale, shift):
    problem = random_problem([seed, 2], [(), ("limit",), ("monotone", "allowed")][seed % 3])
    cells = replace(problem.cells, rewards=problem.cells.rewards * scale + shift)
    assert_matches_brute_force(replace(problem, cells=cells))


@pytest.mark.parametrize("shape", [(3,), (1,), (1, 3), (1, 1, 2), (3, 2, 1)], ids=str)
@pytest.mark.parametrize("kinds", [(), ("limit",), ("min_count", "per_rule")], ids=str)
def test_no_axes_single_levels_and_one_action_match_brute_force(shape, kinds):
    random = np.random.default_rng(3)
    cells = grid_of(random.normal(size=shape))
    assert_matches_brute_force(
        ProblemData(cells, 4, 2, True, tuple(KINDS[kind](kind, cells, random) for kind in kinds))
    )


@pytest.mark.parametrize(("max_rules", "max_conditions"), [(1, 4), (4, 0)])
def test_one_rule_or_no_conditions_gives_the_best_flat_action(max_rules, max_conditions):
    assert solve(ProblemData(wanting([0, 1, 1]), max_rules, max_conditions), 60).table == (rule(1, [0, 1, 2]),)


def test_a_pinwheel_that_no_splits_make_is_found():
    solution = solve(PINWHEEL, 60)
    assert (solution.objective, solution.bound, solution.gap, len(solution.table)) == (9, 9, 0, 5)


def test_never_together_forbids_every_pair_of_its_axes():
    problem = ProblemData(wanting([[[0, 0], [1, 1]], [[1, 1], [0, 0]]]), 8, 3)
    assert solve(problem, 60).objective == 8
    assert solve(replace(problem, constraints=(ExclusiveAxes("never", frozenset({0, 1, 2})),)), 60).objective == 4


def test_the_same_input_gives_the_same_table():
    def tied_problem():
        random = np.random.default_rng(0)
        cells = grid_of(random.integers(0, 2, (4, 3, 3)), ordered=False)
        return ProblemData(cells, 5, 2, constraints=(KINDS["monotone"]("monotone", cells, random),))

    assert solve(tied_problem(), 60) == solve(tied_problem(), 60)


def test_a_time_limit_that_cuts_in_gives_an_allowed_table_and_a_true_bound():
    solution = solve(PINWHEEL, 0)
    assert solution.timed_out
    assert value_of(PINWHEEL, solution.table) == solution.objective < 9 <= solution.bound


def test_a_table_that_fails_its_check_is_never_returned(monkeypatch):
    monkeypatch.setattr(ExclusiveAxes, "may_test", lambda *_: True)
    with pytest.raises(CoatError, match=r"failed its check.*never is broken"):
        solve(
            ProblemData(wanting([[0, 1], [1, 0]]), 4, 2, constraints=(ExclusiveAxes("never", frozenset({0, 1})),)), 60
        )


@pytest.mark.parametrize(
    ("sizes", "actions", "message"),
    [([1] * 65, 2, "65 features"), ([2], 1001, "1,001 actions"), ([2, 2001], 2, '"x1"'), ([200, 100], 501, '"x0"')],
)
def test_a_problem_past_a_limit_is_refused(sizes, actions, message):
    axes = tuple(Axis(f"x{index}", size, ordered=True) for index, size in enumerate(sizes))
    with pytest.raises(InputError, match=message):
        require_within_limits(Aggregation(axes, np.zeros((math.prod(sizes), len(sizes))), np.zeros(1)), actions)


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
