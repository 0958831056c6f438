"""A search that is short of memory or time may miss the best table, but what it claims must still be true."""

import math
from itertools import count
from types import SimpleNamespace

import numpy as np
import pytest

from coat_trainer.optimiser import deadline, search
from coat_trainer.optimiser.parameters import DEFAULT_PARAMETERS, SearchParameters
from tests.trainer.optimiser.brute_force import optimum, value_of
from tests.trainer.optimiser.problems import EXAMPLES, KINDS, random_problem


def assert_claims_are_true(seed, seconds=math.inf, parameters=DEFAULT_PARAMETERS):
    problem = random_problem([seed, 4], np.random.default_rng([seed, 5]).choice([*KINDS], 1 + seed % 2))
    state, best = search.Search(problem, deadline.Deadline(seconds), parameters).run(), optimum(problem)
    assert not state.table or value_of(problem, state.table) is not None
    assert not best or state.bound >= best[0] - 1e-7 * problem.cells.reward_range
    assert not (best and state.infeasible)


@pytest.mark.parametrize("seed", range(2 * EXAMPLES))
def test_a_search_short_of_memory_claims_only_what_is_true(seed):
    assert_claims_are_true(seed, parameters=SearchParameters(memory=2.1e5))


@pytest.mark.parametrize("seed", range(2 * EXAMPLES))
def test_a_search_cut_short_at_any_step_claims_only_what_is_true(seed, monkeypatch):
    monkeypatch.setattr(deadline, "time", SimpleNamespace(monotonic=count().__next__))
    assert_claims_are_true(seed, seconds=7 * seed % 120)
